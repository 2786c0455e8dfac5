/* Dense projection of sparse rows: the dense kernel's chain without its zero terms. */

INLINE void multiply_sparse(const fl_plan *plan, const int64_t *columns, const float *values,
                            size_t count, size_t bit, float *sums, int panels) {
    vfloat acc[SINGLE_ROW_PANELS * PER_PANEL] = {{0}};
    size_t panel_stride = plan->d * FL_PANEL;
    for (size_t i = 0; i < count; i++) {
        const float *weights = plan->weights + bit * plan->d + columns[i] * FL_PANEL;
        UNROLL_FOR (int v = 0; v < panels * PER_PANEL; v++) {
            vfloat w = load(weights + v / PER_PANEL * panel_stride + v % PER_PANEL * LANES);
            acc[v] = fused(splat(values[i]), w, acc[v]);
        }
    }
    UNROLL_FOR (int v = 0; v < panels * PER_PANEL; v++) store(sums + v * LANES, acc[v]);
}

static void unit_sparse_row(const int64_t *columns, const float *values, size_t count, float *out) {
    double squares[FL_PANEL] = {0};
    for (size_t i = 0; i < count; i++)
        squares[columns[i] % FL_PANEL] += (double)values[i] * values[i];
    double factor = inverse_length(squares);
    for (size_t i = 0; i < count; i++) out[i] = (float)(values[i] * factor);
}

static ptrdiff_t encode_sparse(const fl_plan *plan, fl_sparse x, size_t n, fl_output out) {
    size_t longest = 0;
    for (size_t row = 0; row < n; row++) {
        size_t count = (size_t)(x.starts[row + 1] - x.starts[row]);
        if (!within_limit(x.values + x.starts[row], count, plan->limit)) return (ptrdiff_t)row;
        if (count > longest) longest = count;
    }
    float *scaled = fl_scratch(FL_SCRATCH_KERNEL, longest * sizeof(float));
    if (!scaled) return FL_NO_MEMORY;
    for (size_t row = 0; row < n; row++) {
        size_t count = (size_t)(x.starts[row + 1] - x.starts[row]);
        const int64_t *columns = x.columns + x.starts[row];
        const float *values = x.values + x.starts[row];
        if (plan->unit_length) {
            unit_sparse_row(columns, values, count, scaled);
            values = scaled;
        }
        for (size_t bit = 0, stop; bit < plan->nbits; bit = stop) {
            float sums[SINGLE_ROW_PANELS * FL_PANEL];
            stop = bit + SINGLE_ROW_PANELS * FL_PANEL;
            if (stop <= plan->nbits) {
                multiply_sparse(plan, columns, values, count, bit, sums, SINGLE_ROW_PANELS);
            } else {
                stop = min_size(bit + FL_PANEL, plan->nbits);
                multiply_sparse(plan, columns, values, count, bit, sums, 1);
            }
            quantize(plan, sums, bit, stop, out, row);
        }
    }
    fl_scratch_done(FL_SCRATCH_KERNEL);
    return FL_OK;
}
