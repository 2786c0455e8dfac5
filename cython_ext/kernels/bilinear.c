/* Bilinear projection: left * X once, then one dot product with a right factor for each bit. */

#define DOTS_AT_ONCE 4

static void matrix_to_panels(const float *x, size_t height, size_t width, float *panels) {
    size_t column = 0;
    for (; column + FL_PANEL <= width; column += FL_PANEL)
        for (size_t row = 0; row < height; row++, panels += FL_PANEL)
            memcpy(panels, x + row * width + column, FL_PANEL * sizeof(float));
    for (size_t row = 0; column < width && row < height; row++, panels += FL_PANEL) {
        memset(panels, 0, FL_PANEL * sizeof(float));
        memcpy(panels, x + row * width + column, (width - column) * sizeof(float));
    }
}

INLINE void dot_pairs(const fl_plan *plan, const float *partial, size_t width, size_t bit,
                      float *values, int count) {
    vfloat acc[DOTS_AT_ONCE][PER_PANEL] = {{{0}}};
    const int32_t *pairs = plan->pairs + 2 * bit;
    for (size_t column = 0; column < width; column += FL_PANEL)
        UNROLL_FOR (int i = 0; i < count; i++) {
            const float *left = partial + pairs[2 * i] * width + column;
            const float *right = plan->right + pairs[2 * i + 1] * width + column;
            UNROLL_FOR (int v = 0; v < PER_PANEL; v++)
                acc[i][v] = fused(load(left + v * LANES), load(right + v * LANES), acc[i][v]);
        }
    UNROLL_FOR (int i = 0; i < count; i++) values[bit + i] = sum_panel(acc[i]);
}

static ptrdiff_t encode_bilinear(const fl_plan *plan, const float *x, size_t n, fl_output out) {
    size_t height = plan->height, width = fl_round_up(plan->width, FL_PANEL), row = 0;
    size_t outputs = fl_round_up(plan->nbits, FL_PANEL),
           scaled_size = plan->unit_length ? plan->d : 0;
    float *panels =
        fl_scratch(FL_SCRATCH_KERNEL,
                   ((height + plan->factors) * width + outputs + scaled_size) * sizeof(float));
    if (!panels) return FL_NO_MEMORY;
    float *partial = panels + height * width, *values = partial + plan->factors * width;
    float *scaled = values + outputs;
    memset(values, 0, outputs * sizeof(float));
    for (; row < n && within_limit(x, plan->d, plan->limit); row++, x += plan->d) {
        if (plan->unit_length) unit_rows(x, 1, plan->d, scaled);
        matrix_to_panels(plan->unit_length ? scaled : x, height, plan->width, panels);
        for (size_t i = 0; i < plan->factors; i += BLOCK_ROWS)
            multiply(plan->weights + i * height, min_size(BLOCK_ROWS, plan->factors - i), height,
                     panels, width / FL_PANEL, partial + i * width);
        size_t bit = 0;
        for (; bit + DOTS_AT_ONCE <= plan->nbits; bit += DOTS_AT_ONCE)
            dot_pairs(plan, partial, width, bit, values, DOTS_AT_ONCE);
        for (; bit < plan->nbits; bit++) dot_pairs(plan, partial, width, bit, values, 1);
        quantize(plan, values, 0, plan->nbits, out, row);
    }
    fl_scratch_done(FL_SCRATCH_KERNEL);
    return row < n ? (ptrdiff_t)row : FL_OK;
}
