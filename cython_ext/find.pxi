cdef class Finder:
    """A backend's search for one query. A subclass sets these fields and overrides `find`.

    `max_queries` is the largest batch for which that is the best way, and brief enough to
    ignore Ctrl-C.
    """

    cdef readonly bint needs_margins
    cdef readonly Py_ssize_t max_queries
    cdef size_t rows, nbits

    cdef int find(
        self, const c.fl_query *query, const c.fl_request *request, float *distances, int64_t *rows
    ) noexcept nogil:
        """Writes request.count results, padded with row -1. Returns FL_OK or FL_NO_MEMORY."""
        return c.FL_NO_MEMORY

    cdef c.fl_request request(
        self, size_t k, size_t count, size_t effort, row_filter, bint reranked
    ) except *:
        """`row_filter` is None or a RowFilter, and must outlive the request."""
        require(0 < k and 0 < count < 1 << 30, "k out of range")
        cdef c.fl_request request = c.fl_request(k, count, effort, NULL, self.rows, reranked)
        if row_filter is not None:
            request.allowed = bitmap(row_filter[0], self.rows)
            request.allowed_rows = row_filter[2]
        return request

    def find_all(
        self, Queries queries not None, size_t k, size_t count, size_t effort, row_filter, reranked
    ):
        """Distances and rows, (nq, count) each."""
        require(
            queries.nbits == self.nbits and (queries.margins is not None or not self.needs_margins),
            "queries that do not fit the finder",
        )
        cdef c.fl_request request = self.request(k, count, effort, row_filter, reranked)
        cdef cnp.ndarray distances = new_matrix(queries.n, count, cnp.NPY_FLOAT32)
        cdef cnp.ndarray rows = new_matrix(queries.n, count, cnp.NPY_INT64)
        cdef float *distances_out = <float *>distances.data
        cdef int64_t *rows_out = <int64_t *>rows.data
        cdef c.fl_query query
        cdef Py_ssize_t i
        cdef int status = c.FL_OK
        with nogil:
            for i in range(queries.n):
                query = queries.at(i)
                status = self.find(
                    &query, &request, distances_out + i * count, rows_out + i * count
                )
                if status != c.FL_OK:
                    break
        checked(status)
        return distances, rows


cdef const uint8_t *bitmap(cnp.ndarray bits, size_t rows) except NULL:
    require(
        bits is not None
        and cnp.PyArray_TYPE(bits) == cnp.NPY_UINT8
        and cnp.PyArray_ISCARRAY_RO(bits)
        and 8 * <size_t>cnp.PyArray_SIZE(bits) >= rows,
        "too short a filter",
    )
    return <const uint8_t *>bits.data


@cython.final
cdef class CodeRows:
    """A backend's codes and factors by row, in place. See fl_code_rows."""

    cdef c.fl_code_rows view
    cdef size_t rows, code_size
    cdef tuple arrays  # keeps the view's pointers alive

    def __init__(self, cnp.ndarray codes not None, cnp.ndarray factors, const int32_t[::1] slots):
        """Rows of `codes` and `factors` may be strided. The caller vouches for `slots`."""
        require(is_strided(codes, cnp.NPY_UINT8), "codes whose bytes are not adjacent")
        self.arrays, self.code_size = (codes, factors, slots), codes.shape[1]
        self.rows = codes.shape[0] if slots is None else slots.shape[0]
        self.view = c.fl_code_rows(<const uint8_t *>codes.data, NULL, NULL, codes.strides[0], 0)
        if slots is not None:
            self.view.slots = &slots[0]
        if factors is not None:
            require(
                is_strided(factors, cnp.NPY_FLOAT32)
                and factors.shape[0] == codes.shape[0]
                and factors.shape[1] == 2,
                "factors of a wrong shape",
            )
            self.view.factors = <const uint8_t *>factors.data
            self.view.factor_stride = factors.strides[0]


cdef bint is_strided(cnp.ndarray array, int kind) noexcept:
    return (
        cnp.PyArray_NDIM(array) == 2
        and cnp.PyArray_TYPE(array) == kind
        and cnp.PyArray_ISALIGNED(array)
        and array.strides[0] >= 0
        and (
            array.shape[0] == 0
            or array.shape[1] == 1
            or array.strides[1] == cnp.PyArray_ITEMSIZE(array)
        )
    )
