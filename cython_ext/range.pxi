cdef const double *ceilings_of(cnp.ndarray ceilings, size_t code_size) except NULL:
    require(
        cnp.PyArray_TYPE(ceilings) == cnp.NPY_FLOAT64
        and cnp.PyArray_ISCARRAY_RO(ceilings)
        and <size_t>cnp.PyArray_SIZE(ceilings) == 8 * code_size + 1,
        "ceilings of a wrong shape",
    )
    return <const double *>ceilings.data


@cython.final
cdef class RangeScan:
    """All pairs of queries and rows within a radius. See range.h.

    Rows of `codes` and `row_keys` may be strided. With `lead_ceilings`, whose length tells how many
    bytes they are for, the scan is bit-sliced.
    """

    cdef const c.fl_kernels *kernels
    cdef c.fl_range_scan *scan
    cdef size_t rows, nq
    cdef tuple arrays  # keeps the scan's pointers alive

    def __cinit__(
        self,
        cnp.ndarray queries not None,
        cnp.ndarray query_keys not None,
        cnp.ndarray codes not None,
        cnp.ndarray row_keys not None,
        cnp.ndarray ceilings not None,
        cnp.ndarray lead_ceilings,
        allowed,
        int64_t diagonal,
        size_t expected_rows,
    ):
        require(
            is_matrix(queries, cnp.NPY_UINT8)
            and is_strided(codes, cnp.NPY_UINT8)
            and 0 < queries.shape[1] == codes.shape[1] < 1 << 20
            and 0 < queries.shape[0] < 1 << 16
            and codes.shape[0] >> 32 == 0,
            "codes of a wrong shape",
        )
        self.kernels, self.rows, self.nq = active, codes.shape[0], queries.shape[0]
        require(
            is_matrix(query_keys, cnp.NPY_FLOAT64)
            and is_strided(row_keys, cnp.NPY_FLOAT64)
            and (query_keys.shape[0], query_keys.shape[1]) == (self.nq, 3)
            and (row_keys.shape[0], row_keys.shape[1]) == (self.rows, 2),
            "keys of a wrong shape",
        )
        self.arrays = queries, query_keys, codes, row_keys, ceilings, lead_ceilings, allowed
        cdef c.fl_range task
        task.queries, task.codes = <const uint8_t *>queries.data, <const uint8_t *>codes.data
        task.query_keys = <const c.fl_query_key *>query_keys.data
        task.row_keys = <const uint8_t *>row_keys.data
        task.nq, task.code_size, task.diagonal = self.nq, codes.shape[1], diagonal
        task.code_stride, task.key_stride = codes.strides[0], row_keys.strides[0]
        task.ceilings = ceilings_of(ceilings, task.code_size)
        task.allowed, task.lead_size, task.lead_ceilings = NULL, 0, NULL
        if allowed is not None:
            task.allowed = bitmap(allowed, self.rows)
        if lead_ceilings is not None:
            task.lead_size = cnp.PyArray_SIZE(lead_ceilings) // 8
            require(0 < task.lead_size <= task.code_size, "a lead that is longer than the code")
            task.lead_ceilings = ceilings_of(lead_ceilings, task.lead_size)
        with nogil:
            self.scan = self.kernels.range_new(&task, expected_rows)
        if self.scan == NULL:
            checked(c.FL_NO_MEMORY)

    def __dealloc__(self):
        if self.scan != NULL:
            self.kernels.range_free(self.scan)

    def feed(self, size_t start, size_t stop, size_t enough):
        """Scans rows until `stop`, or until there are about `enough` pairs.

        Returns the next row to scan, and uint32 rows of (query, row, Hamming distance).
        """
        require(start <= stop <= self.rows and start % 8 == 0, "rows out of range")
        require(0 < enough < 1 << 30, "no room for pairs")
        cdef size_t count = min(enough + self.nq * c.FL_RANGE_BLOCK, self.nq * (stop - start))
        cdef cnp.ndarray pairs = new_matrix(count, 3, cnp.NPY_UINT32)
        cdef c.fl_pair *out = <c.fl_pair *>pairs.data
        with nogil:
            count = self.kernels.range_feed(self.scan, &start, stop, out, enough)
        return start, (<object>pairs)[:count]


cdef enum:
    FEW_PASSING = 16  # a query's rows are all sorted only if this many pass


def score_pairs(
    Rescorer rescorer not None,
    Queries queries not None,
    int64_t[::1] owners not None,
    int64_t[::1] rows not None,
    float threshold,
    bint descending,
):
    """The distances of the pairs that beat the threshold, which move to the front of both arrays.

    Pair i is query owners[i] and row rows[i]. It is fastest if a query's pairs are adjacent.
    """
    cdef Py_ssize_t n = rows.shape[0], start = 0, kept = 0, count, i
    require(
        (not rescorer.d or rescorer.d == queries.d and queries.vectors is not None)
        and (not rescorer.nbits or rescorer.nbits == queries.nbits and queries.margins is not None),
        "queries that do not fit the rescorer",
    )
    require(
        owners.shape[0] == n
        and all_within(&owners[0], n, 0, queries.n)
        and all_within(&rows[0], n, 0, rescorer.rows),
        "pairs out of range",
    )
    cdef cnp.ndarray distances = new_matrix(1, n, cnp.NPY_FLOAT32)
    cdef float *out = <float *>distances.data
    cdef float sign = -1 if descending else 1
    cdef float scores[c.FL_RANGE_BLOCK]
    cdef int64_t best[c.FL_RANGE_BLOCK]
    cdef c.fl_shortlist run = c.fl_shortlist(NULL, 0, 0, &scores[0], &best[0])
    cdef c.fl_query query
    cdef int status = c.FL_OK
    with nogil:
        while start < n and status == c.FL_OK:
            count = 1
            while count < min(n - start, c.FL_RANGE_BLOCK):
                if owners[start + count] != owners[start]:
                    break
                count += 1
            query = queries.at(owners[start])
            run.candidates, run.count = &rows[start], count
            run.k = min(count, FEW_PASSING)
            status = rescorer.rescore(&query, run)
            if status == c.FL_OK and count > FEW_PASSING:
                if sign * scores[FEW_PASSING - 1] < sign * threshold:
                    run.k = count
                    status = rescorer.rescore(&query, run)
            for i in range(<Py_ssize_t>run.k if status == c.FL_OK else 0):
                if sign * scores[i] < sign * threshold:
                    owners[kept], rows[kept], out[kept] = owners[start], best[i], scores[i]
                    kept += 1
            start += count
    checked(status)
    return (<object>distances)[0, :kept].copy()
