cdef class Scan:
    """An exact top-k Hamming search, fed ascending ranges of the same codes and finished once."""

    cdef const c.fl_kernels *kernels
    cdef c.fl_scan *scan
    cdef const uint8_t[:, ::1] queries
    cdef Py_ssize_t k

    def __cinit__(
        self, const uint8_t[:, ::1] queries, Py_ssize_t k, size_t expected_rows, bint sliced
    ):
        cdef size_t nq = queries.shape[0], code_size = queries.shape[1]
        require(nq > 0 and 0 < k < 1 << 30, "no queries, or k out of range")
        require(0 < code_size < 1 << 20, "a code size out of range")
        self.kernels, self.queries, self.k = active, queries, k
        with nogil:
            self.scan = self.kernels.scan_new(
                &queries[0, 0], nq, code_size, k, expected_rows, sliced
            )
        if self.scan == NULL:
            checked(c.FL_NO_MEMORY)

    def __dealloc__(self):
        if self.scan != NULL:
            self.kernels.scan_free(self.scan)

    def feed(
        self,
        const uint8_t[:, ::1] codes,
        Py_ssize_t start,
        Py_ssize_t stop,
        const uint8_t[::1] allowed,
    ):
        require(self.scan != NULL, "a finished scan")
        require(codes.shape[1] == self.queries.shape[1], "codes of a wrong size")
        require(
            0 <= start <= stop <= codes.shape[0] and start % 8 == 0 and stop >> 32 == 0,
            "rows out of range",
        )
        require(allowed is None or 8 * allowed.shape[0] >= stop, "too short a filter")
        cdef const uint8_t *bitmap = NULL
        if allowed is not None:
            bitmap = &allowed[0]
        with nogil:
            self.kernels.scan_feed(self.scan, &codes[0, 0], start, stop, bitmap)

    def finish(self, float[:, ::1] distances, int64_t[:, ::1] rows):
        require(self.scan != NULL, "a finished scan")
        require_results(distances, rows, self.queries.shape[0], self.k)
        with nogil:
            self.kernels.scan_finish(self.scan, &distances[0, 0], &rows[0, 0])
            self.kernels.scan_free(self.scan)
        self.scan = NULL


cdef int require_results(
    float[:, ::1] distances, int64_t[:, ::1] rows, Py_ssize_t nq, Py_ssize_t k
) except -1:
    return require(
        distances.shape[0] == rows.shape[0] == nq and distances.shape[1] == rows.shape[1] == k > 0,
        "results of a wrong shape",
    )


cdef c.fl_shortlist shortlist(
    const int64_t[:, ::1] candidates,
    Py_ssize_t nq,
    Py_ssize_t ntotal,
    float[:, ::1] distances,
    int64_t[:, ::1] rows,
) except *:
    cdef size_t count = candidates.shape[1]
    require_results(distances, rows, nq, rows.shape[1])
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
