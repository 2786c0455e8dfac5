def first_bad_row(const float[:, ::1] x, float limit):
    """The first row with NaN or a magnitude above limit, or -1."""
    cdef ptrdiff_t row
    with nogil:
        row = active.check_rows(&x[0, 0], x.shape[0], x.shape[1], limit)
    return row


def unit_rows(const float[:, ::1] x, float[:, ::1] out):
    require(x.shape[0] == out.shape[0] and x.shape[1] == out.shape[1], "a wrong output shape")
    with nogil:
        active.unit_rows(&x[0, 0], x.shape[0], x.shape[1], &out[0, 0])


cdef c.fl_sparse sparse_rows(
    const int64_t[::1] starts, const int64_t[::1] columns, const float[::1] values, size_t d
) except *:
    cdef Py_ssize_t row, n = starts.shape[0] - 1, count = values.shape[0]
    require(
        n >= 0
        and columns.shape[0] == count
        and all_within(&starts[0], n + 1, 0, count + 1)
        and all_within(&columns[0], count, 0, d),
        "a sparse matrix with indices out of range",
    )
    for row in range(n):
        require(starts[row] <= starts[row + 1], "a sparse matrix with rows out of order")
    return c.fl_sparse(&starts[0], &columns[0], &values[0])


cdef class Plan:
    """A quantizer behind a projection, which one of the use_ methods supplies."""

    cdef c.fl_plan plan
    cdef list arrays  # keeps the plan's pointers alive

    def __init__(
        self,
        size_t d,
        size_t nbits,
        const float[::1] scale,
        const float[::1] bias,
        const float[::1] window,
        bint unit_length,
        float limit,
    ):
        cdef Py_ssize_t padded = c.fl_round_up(nbits, c.FL_PANEL)
        require(d > 0 and nbits > 0, "an empty projection")
        require(scale.shape[0] == padded and bias.shape[0] == padded, "a wrong quantizer size")
        require(window is None or window.shape[0] == padded, "a wrong window size")
        self.arrays = [scale, bias, window]
        self.plan.d, self.plan.nbits = d, nbits
        self.plan.unit_length, self.plan.limit = unit_length, limit
        self.plan.scale, self.plan.bias = &scale[0], &bias[0]
        if window is not None:
            self.plan.window = &window[0]

    def use_dense(self, const float[:, :, ::1] panels):
        require(
            <size_t>panels.shape[0] * c.FL_PANEL == c.fl_round_up(self.plan.nbits, c.FL_PANEL)
            and <size_t>panels.shape[1] == self.plan.d
            and panels.shape[2] == c.FL_PANEL,
            "panels of a wrong shape",
        )
        self.arrays.append(panels)
        self.plan.kind, self.plan.weights = c.FL_DENSE, &panels[0, 0, 0]

    def use_hadamard(self, const float[:, :, ::1] multipliers):
        cdef size_t size = max(self.plan.d, self.plan.nbits), span = multipliers.shape[2]
        require(
            c.FL_HADAMARD_MIN_SIZE <= span <= size < 2 * span
            and span & (span - 1) == 0
            and multipliers.shape[1] == 2,
            "multipliers of a wrong shape",
        )
        self.arrays.append(multipliers)
        self.plan.kind, self.plan.weights = c.FL_HADAMARD, &multipliers[0, 0, 0]
        self.plan.size, self.plan.span = size, span
        self.plan.rounds = multipliers.shape[0] // (1 if size == span else 2)

    def use_bilinear(
        self, const float[:, ::1] left, const float[:, ::1] right, const int32_t[:, ::1] pairs
    ):
        cdef size_t bit, factors = left.shape[0], height = left.shape[1]
        require(height > 0 and self.plan.d % height == 0, "a left factor of a wrong shape")
        cdef size_t width = self.plan.d // height
        require(
            <size_t>right.shape[0] == factors
            and <size_t>right.shape[1] == c.fl_round_up(width, c.FL_PANEL),
            "a right factor of a wrong shape",
        )
        require(
            <size_t>pairs.shape[0] == self.plan.nbits and pairs.shape[1] == 2,
            "a wrong number of pairs",
        )
        for bit in range(self.plan.nbits):
            require(
                <size_t>pairs[bit, 0] < factors and <size_t>pairs[bit, 1] < factors,
                "a pair out of range",
            )
        self.arrays += [left, right, pairs]
        self.plan.kind, self.plan.weights = c.FL_BILINEAR, &left[0, 0]
        self.plan.right, self.plan.pairs = &right[0, 0], &pairs[0, 0]
        self.plan.height, self.plan.width, self.plan.factors = height, width, factors

    cdef c.fl_output output(self, Py_ssize_t n, uint8_t[:, ::1] codes, float[:, ::1] out) except *:
        cdef size_t nbits = self.plan.nbits
        require(self.plan.weights != NULL, "no projection")
        if codes is not None:
            require(
                codes.shape[0] == n and <size_t>codes.shape[1] == (nbits + 7) // 8,
                "codes of a wrong shape",
            )
            return c.fl_output(&codes[0, 0], NULL)
        require(
            out is not None and out.shape[0] == n and <size_t>out.shape[1] == nbits,
            "margins of a wrong shape",
        )
        return c.fl_output(NULL, &out[0, 0])

    def run(self, const float[:, ::1] x, uint8_t[:, ::1] codes, float[:, ::1] margins):
        """Fills codes, or else margins. Returns the first refused row, or -1."""
        require(<size_t>x.shape[1] == self.plan.d, "rows of a wrong width")
        cdef c.fl_output out = self.output(x.shape[0], codes, margins)
        cdef ptrdiff_t status
        with nogil:
            status = active.encode(&self.plan, &x[0, 0], x.shape[0], out)
        return checked(status)

    def try_codes(self, x, Py_ssize_t max_rows):
        """The codes of a few plain float32 rows; None for any other input, or a refused row."""
        if not is_matrix(x, cnp.NPY_FLOAT32) or self.plan.weights == NULL:
            return None
        cdef cnp.ndarray rows = <cnp.ndarray>x
        cdef Py_ssize_t n = rows.shape[0]
        if n > max_rows or <size_t>rows.shape[1] != self.plan.d:
            return None
        cdef cnp.ndarray codes = new_matrix(n, (self.plan.nbits + 7) // 8, cnp.NPY_UINT8)
        cdef c.fl_output out = c.fl_output(<uint8_t *>codes.data, NULL)
        cdef const float *values = <const float *>rows.data
        cdef ptrdiff_t status
        with nogil:
            status = active.encode(&self.plan, values, n, out)
        return codes if checked(status) < 0 else None

    def run_sparse(
        self,
        const int64_t[::1] starts,
        const int64_t[::1] columns,
        const float[::1] values,
        uint8_t[:, ::1] codes,
        float[:, ::1] margins,
    ):
        cdef Py_ssize_t n = starts.shape[0] - 1
        require(self.plan.kind == c.FL_DENSE, "sparse rows for a structured projection")
        cdef c.fl_output out = self.output(n, codes, margins)
        cdef c.fl_sparse x = sparse_rows(starts, columns, values, self.plan.d)
        cdef ptrdiff_t status
        with nogil:
            status = active.encode_sparse(&self.plan, x, n, out)
        return checked(status)
