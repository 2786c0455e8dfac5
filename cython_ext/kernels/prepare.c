/* Checks rows and scales them to unit length. */

/* NaN and infinity compare above every limit, because magnitudes are compared as integers.
   Unless copy is NULL, the values are copied there on the way. */
INLINE int copy_within_limit(const float *x, size_t count, float limit, float *copy) {
    vint bound = (vint)splat(limit), over = {0};
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        vfloat v = load(x + i);
        over |= (vint)magnitude(v) > bound;
        if (copy) store(copy + i, v);
    }
    for (; i < count; i++) {
        if (!(fabsf(x[i]) <= limit)) return 0;
        if (copy) copy[i] = x[i];
    }
    return !nonzero_words((vbits)over);
}

INLINE int within_limit(const float *x, size_t count, float limit) {
    return copy_within_limit(x, count, limit, NULL);
}

static ptrdiff_t check_rows(const float *x, size_t n, size_t d, float limit) {
    if (within_limit(x, n * d, limit)) return FL_OK;
    for (size_t row = 0; row < n; row++)
        if (!within_limit(x + row * d, d, limit)) return (ptrdiff_t)row;
    return FL_OK;
}

/* Column j's square goes to squares[j % FL_PANEL], so dense and sparse rows get the same length.
   Doubles hold the square of any float. */
INLINE double inverse_length(double *squares) {
    UNROLL_FOR (int half = FL_PANEL / 2; half; half /= 2)
        for (int i = 0; i < half; i++) squares[i] += squares[i + half];
    return squares[0] > 0 ? 1 / sqrt(squares[0]) : 0;
}

static void unit_rows(const float *x, size_t n, size_t d, float *out) {
    for (size_t row = 0; row < n; row++, x += d, out += d) {
        double squares[FL_PANEL] = {0};
        size_t j = 0;
        for (; j + FL_PANEL <= d; j += FL_PANEL)
            for (size_t i = 0; i < FL_PANEL; i++) squares[i] += (double)x[j + i] * x[j + i];
        for (size_t i = 0; j + i < d; i++) squares[i] += (double)x[j + i] * x[j + i];
        double factor = inverse_length(squares);
        for (j = 0; j < d; j++) out[j] = (float)(x[j] * factor);
    }
}
