cdef class Scan:
    """An exact top-k Hamming search of codes, fed ascending ranges of rows and finished once.

    allowed, if given, has one bit for each row.
    """

    cdef const c.fl_kernels *kernels
    cdef c.fl_scan *scan
    cdef cnp.ndarray codes, queries
    cdef const uint8_t[::1] allowed
    cdef const uint8_t *bitmap
    cdef Py_ssize_t k

    def __cinit__(self, codes, queries, allowed, Py_ssize_t k, size_t expected_rows, bint sliced):
        require(
            is_matrix(codes, cnp.NPY_UINT8) and is_matrix(queries, cnp.NPY_UINT8),
            "codes that are not a contiguous uint8 matrix",
        )
        self.kernels, self.codes, self.queries, self.k = active, codes, queries, k
        cdef size_t nq = self.queries.shape[0], code_size = self.queries.shape[1]
        require(nq > 0 and 0 < k < 1 << 30, "no queries, or k out of range")
        require(
            0 < code_size < 1 << 20 and <size_t>self.codes.shape[1] == code_size,
            "codes of a wrong size",
        )
        if allowed is not None:
            self.allowed = allowed
            require(8 * self.allowed.shape[0] >= self.codes.shape[0], "too short a filter")
            self.bitmap = &self.allowed[0]
        cdef const uint8_t *first = <const uint8_t *>self.queries.data
        with nogil:
            self.scan = self.kernels.scan_new(first, nq, code_size, k, expected_rows, sliced)
        if self.scan == NULL:
            checked(c.FL_NO_MEMORY)

    def __dealloc__(self):
        if self.scan != NULL:
            self.kernels.scan_free(self.scan)

    def feed(self, Py_ssize_t start, Py_ssize_t stop):
        require(self.scan != NULL, "a finished scan")
        require(
            0 <= start <= stop <= self.codes.shape[0] and start % 8 == 0 and stop >> 32 == 0,
            "rows out of range",
        )
        cdef const uint8_t *codes = <const uint8_t *>self.codes.data
        with nogil:
            self.kernels.scan_feed(self.scan, codes, start, stop, self.bitmap)

    def finish(self):
        """Distances and rows, (nq, k) each."""
        require(self.scan != NULL, "a finished scan")
        cdef cnp.ndarray distances = new_matrix(self.queries.shape[0], self.k, cnp.NPY_FLOAT32)
        cdef cnp.ndarray rows = new_matrix(self.queries.shape[0], self.k, cnp.NPY_INT64)
        cdef float *distances_out = <float *>distances.data
        cdef int64_t *rows_out = <int64_t *>rows.data
        with nogil:
            self.kernels.scan_finish(self.scan, distances_out, rows_out)
            self.kernels.scan_free(self.scan)
        self.scan = NULL
        return distances, rows


def merge_parts(const float[:, :, ::1] distances, const int64_t[:, :, ::1] rows):
    """One top k from (parts, nq, k) Hamming results, each sorted by (distance, row)."""
    cdef Py_ssize_t parts = rows.shape[0], nq = rows.shape[1], k = rows.shape[2]
    require(
        0 < parts == distances.shape[0] and distances.shape[1] == nq and distances.shape[2] == k,
        "results of a wrong shape",
    )
    merged = new_matrix(nq, k, cnp.NPY_FLOAT32), new_matrix(nq, k, cnp.NPY_INT64)
    cdef float[:, ::1] best_distances = merged[0]
    cdef int64_t[:, ::1] best_rows = merged[1], heads = new_matrix(1, parts, cnp.NPY_INT64)
    cdef Py_ssize_t q, i, part, best, at
    cdef int64_t key, best_key
    with nogil:
        for q in range(nq):
            heads[:, :] = 0
            for i in range(k):
                best, best_key = 0, INT64_MAX
                for part in range(parts):
                    at = heads[0, part]
                    key = (<int64_t>distances[part, q, at] << 31) + rows[part, q, at]
                    best = part if key < best_key else best
                    best_key = min(key, best_key)
                best_distances[q, i] = distances[best, q, heads[0, best]]
                best_rows[q, i] = rows[best, q, heads[0, best]]
                heads[0, best] += 1
    return merged


cdef c.fl_shortlist shortlist(
    const int64_t[:, ::1] candidates,
    Py_ssize_t nq,
    Py_ssize_t ntotal,
    float[:, ::1] distances,
    int64_t[:, ::1] rows,
) except *:
    cdef size_t count = candidates.shape[1]
    require(
        distances.shape[0] == rows.shape[0] == nq and distances.shape[1] == rows.shape[1] > 0,
        "results of a wrong shape",
    )
    require(
        candidates.shape[0] == nq and all_within(&candidates[0, 0], nq * count, -1, ntotal),
        "candidates out of range",
    )
    return c.fl_shortlist(
        &candidates[0, 0], nq, count, rows.shape[1], &distances[0, 0], &rows[0, 0]
    )


def rerank_vectors(
    const int64_t[:, ::1] candidates,
    const float[:, ::1] queries,
    const uint8_t[:, ::1] head,
    const int64_t[::1] slots,
    const uint8_t[:, ::1] tail,
    bint similarity,
    float[:, ::1] distances,
    int64_t[:, ::1] rows,
):
    """head and tail are float16 or float32 rows, seen as bytes. See fl_vectors."""
    cdef Py_ssize_t i, row, d = queries.shape[1], width = tail.shape[1]
    cdef Py_ssize_t half_width = d * sizeof(uint16_t)
    cdef Py_ssize_t head_rows = head.shape[0] if slots is None else slots.shape[0]
    require(
        d > 0 and head.shape[1] == width and width in (half_width, 2 * half_width),
        "vectors of a wrong width",
    )
    cdef c.fl_shortlist best = shortlist(
        candidates, queries.shape[0], head_rows + tail.shape[0], distances, rows
    )
    cdef c.fl_vectors vectors = c.fl_vectors(
        &head[0, 0], &tail[0, 0], NULL, head_rows, d, width == half_width
    )
    if slots is not None:
        vectors.slots = &slots[0]
        for i in range(<Py_ssize_t>(best.nq * best.count)):
            row = best.candidates[i]
            if 0 <= row < head_rows:
                require(0 <= slots[row] < head.shape[0], "a slot out of range")
    cdef int status
    with nogil:
        status = active.rerank_vectors(best, &queries[0, 0], vectors, similarity)
    checked(status)


def rerank_margins(
    const int64_t[:, ::1] candidates,
    const float[:, ::1] margins,
    const uint8_t[:, ::1] codes,
    float[:, ::1] distances,
    int64_t[:, ::1] rows,
):
    require(codes.shape[1] == (margins.shape[1] + 7) // 8, "codes of a wrong size")
    cdef c.fl_shortlist best = shortlist(
        candidates, margins.shape[0], codes.shape[0], distances, rows
    )
    cdef int status
    with nogil:
        status = active.rerank_margins(best, &margins[0, 0], margins.shape[1], &codes[0, 0])
    checked(status)
