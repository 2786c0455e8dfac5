# Lengths: the factors of rows, the terms of queries, and the searches that use them.

cdef dict METRICS = {"l2": c.FL_L2, "cosine": c.FL_COSINE, "ip": c.FL_IP}


@cython.final
cdef class Center:
    """The point that lengths are measured from; None stands for the origin.

    The moments of a row x are (x·x, x·centre), as float64.
    """

    cdef c.fl_center view
    cdef const float[::1] values  # keeps the view's pointer alive

    def __init__(self, const float[::1] values, size_t d, str metric):
        self.values, self.view = values, c.fl_center(NULL, d, 0, METRICS[metric])
        if values is not None:
            require(<size_t>values.shape[0] == d, "a centre of a wrong width")
            self.view.values = &values[0]
            self.view.square = active.moments(&self.view, &values[0]).square

    def moments(self, const float[:, ::1] x not None):
        require(<size_t>x.shape[1] == self.view.d, "rows of a wrong width")
        cdef cnp.ndarray moments = new_matrix(x.shape[0], 2, cnp.NPY_FLOAT64)
        cdef c.fl_moments *out = <c.fl_moments *>moments.data
        cdef Py_ssize_t i
        with nogil:
            for i in range(x.shape[0]):
                out[i] = active.moments(&self.view, &x[i, 0])
        return moments

    def sparse_moments(
        self, const int64_t[::1] starts, const int64_t[::1] columns, const float[::1] values
    ):
        cdef c.fl_sparse x = sparse_rows(starts, columns, values, self.view.d)
        cdef cnp.ndarray moments = new_matrix(starts.shape[0] - 1, 2, cnp.NPY_FLOAT64)
        cdef c.fl_moments *out = <c.fl_moments *>moments.data
        cdef Py_ssize_t i
        with nogil:
            for i in range(starts.shape[0] - 1):
                out[i] = active.sparse_moments(&self.view, x, i)
        return moments

    def code_rows(
        self,
        const double[:, ::1] moments not None,
        const float[:, ::1] margins not None,
        uint8_t[:, ::1] codes not None,
        float[:, ::1] factors not None,
    ):
        """Fills codes and factors."""
        cdef Py_ssize_t i, nbits = margins.shape[1]
        require(
            moments.shape[0] == margins.shape[0] == codes.shape[0] == factors.shape[0]
            and moments.shape[1] == factors.shape[1] == 2
            and codes.shape[1] == (nbits + 7) // 8,
            "codes or factors of a wrong shape",
        )
        with nogil:
            for i in range(margins.shape[0]):
                active.pack_signs(&margins[i, 0], nbits, &codes[i, 0])
                (<c.fl_factors *>&factors[i, 0])[0] = active.row_factors(
                    &self.view, c.fl_moments(moments[i, 0], moments[i, 1]), &margins[i, 0], nbits
                )

    def stretches(self, const double[:, ::1] moments not None):
        """What each query is multiplied by before it is encoded: float64 (n, 1)."""
        require(moments.shape[1] == 2, "moments of a wrong shape")
        cdef cnp.ndarray stretches = new_matrix(moments.shape[0], 1, cnp.NPY_FLOAT64)
        cdef Py_ssize_t i
        for i in range(moments.shape[0]):
            (<double *>stretches.data)[i] = active.query_stretch(
                &self.view, c.fl_moments(moments[i, 0], moments[i, 1])
            )
        return stretches

    def terms(self, const double[:, ::1] moments not None, const float[:, ::1] margins not None):
        """For Queries, from the queries' own moments and the stretched queries' margins."""
        require(
            moments.shape[0] == margins.shape[0] and moments.shape[1] == 2,
            "moments of a wrong shape",
        )
        terms = new_matrix(margins.shape[0], TERMS, cnp.NPY_FLOAT32)
        cdef float[:, ::1] out = terms
        cdef c.fl_query query
        cdef Py_ssize_t i
        with nogil:
            for i in range(margins.shape[0]):
                query.margins = &margins[i, 0]
                active.query_terms(
                    &self.view, c.fl_moments(moments[i, 0], moments[i, 1]), margins.shape[1], &query
                )
                out[i, 0], out[i, 1], out[i, 2] = query.gain, query.base, query.reach
                out[i, 3], out[i, 4] = query.unit, query.metric
        return terms


cdef c.fl_coded coded_rows(codes, factors, size_t nbits) except *:
    require(
        is_matrix(codes, cnp.NPY_UINT8) and codes.shape[1] == (nbits + 7) // 8 > 0,
        "codes that are not a contiguous uint8 matrix of the right width",
    )
    require(factors is not None, "no factors")
    return c.fl_coded(
        <const uint8_t *>(<cnp.ndarray>codes).data,
        <const c.fl_factors *>float_rows(factors, len(codes), 2),
        nbits,
    )


cdef class LengthScanFinder(Finder):
    """The exact scan by the distance that Hamming distance and lengths imply."""

    cdef c.fl_coded coded
    cdef tuple arrays  # keeps its pointers alive

    def __init__(self, codes, factors, size_t nbits, Py_ssize_t max_queries):
        self.coded, self.arrays = coded_rows(codes, factors, nbits), (codes, factors)
        self.rows, self.nbits, self.max_queries = len(codes), nbits, max_queries

    cdef int find(
        self, const c.fl_query *query, const c.fl_request *request, float *distances, int64_t *rows
    ) noexcept nogil:
        return active.length_scan_one(query, &self.coded, self.rows, request, distances, rows)


cdef class EstimateRescorer(Rescorer):
    """The distance that the query's margins and a row's bits and factors imply."""

    cdef CodeRows codes

    def __init__(self, CodeRows codes not None, size_t nbits):
        require(codes.code_size == (nbits + 7) // 8 > 0, "codes of a wrong size")
        require(codes.view.factors != NULL, "no factors")
        self.codes, self.rows, self.nbits = codes, codes.rows, nbits

    cdef int rescore(self, const c.fl_query *query, c.fl_shortlist shortlist) noexcept nogil:
        return active.rerank_estimates(shortlist, query, self.nbits, &self.codes.view)
