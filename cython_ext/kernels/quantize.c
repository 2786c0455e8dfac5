/* Turns projected values, still in cache, into packed bits or margins. */

INLINE vfloat margin(const fl_plan *plan, const float *values, size_t bit, int windowed) {
    vfloat u = fused(load(values), load(plan->scale + bit), load(plan->bias + bit));
    return windowed ? load(plan->window + bit) - distance_to_integer(u) : u;
}

INLINE uint16_t panel_bits(const fl_plan *plan, const float *values, size_t bit, int windowed) {
    unsigned bits = 0;
    UNROLL_FOR (int i = 0; i < FL_PANEL; i += LANES)
        bits |= nonnegative_lanes(margin(plan, values + i, bit + i, windowed)) << i;
    return (uint16_t)bits;
}

INLINE void pack(fl_plan plan, const float *values, size_t bit, size_t stop, uint8_t *code,
                 int windowed) {
    for (; bit + FL_PANEL <= stop; bit += FL_PANEL, values += FL_PANEL) {
        uint16_t bits = panel_bits(&plan, values, bit, windowed);
        memcpy(code + bit / 8, &bits, 2);
    }
    if (bit < stop) {
        uint16_t bits = panel_bits(&plan, values, bit, windowed) & ((1u << (stop - bit)) - 1);
        code[bit / 8] = (uint8_t)bits;
        if (stop - bit > 8) code[bit / 8 + 1] = (uint8_t)(bits >> 8);
    }
}

/* Finishes bits [start, stop) of a row. start begins a panel, and values holds whole panels. */
static void quantize(const fl_plan *plan, const float *values, size_t start, size_t stop,
                     fl_output out, size_t row) {
    if (out.codes) {
        uint8_t *code = out.codes + row * ((plan->nbits + 7) / 8);
        if (plan->window) pack(*plan, values, start, stop, code, 1);
        else pack(*plan, values, start, stop, code, 0);
        return;
    }
    float *margins = out.margins + row * plan->nbits;
    for (size_t bit = start; bit < stop; bit += LANES, values += LANES) {
        vfloat v = margin(plan, values, bit, plan->window != NULL);
        if (bit + LANES <= stop) store(margins + bit, v);
        else memcpy(margins + bit, &v, (stop - bit) * sizeof(float));
    }
}

/* The code that margins imply. */
static void pack_signs(const float *margins, size_t nbits, uint8_t *code) {
    size_t bit = 0;
    for (; bit + FL_PANEL <= nbits; bit += FL_PANEL) {
        unsigned bits = 0;
        UNROLL_FOR (int i = 0; i < FL_PANEL; i += LANES)
            bits |= nonnegative_lanes(load(margins + bit + i)) << i;
        memcpy(code + bit / 8, &bits, 2);
    }
    memset(code + bit / 8, 0, (nbits - bit + 7) / 8);
    for (; bit < nbits; bit++) code[bit / 8] |= (uint8_t)((margins[bit] >= 0) << bit % 8);
}
