/* A random rotation in O(size log size): rounds of random signs and Walsh-Hadamard transforms.
   One row is transformed at a time, so it stays in L1 and a single row costs no more than one of
   a batch. Butterflies run in ascending stride on every level, which fixes the rounding. */

#define PARTNER(lane, stride) ((lane) ^ (stride))
#define SIGN(lane, stride) ((lane) & (stride) ? -1.f : 1.f)
#ifdef __clang__
#define PARTNERS(v, stride) __builtin_shufflevector(v, v, EACH_LANE(PARTNER, stride))
#else
#define PARTNERS(v, stride) __builtin_shuffle(v, (vint){EACH_LANE(PARTNER, stride)})
#endif
/* A product with ±1 is exact, so it does not matter whether it is fused. */
#ifdef SOFTWARE_FMA
#define BUTTERFLY(v, stride) ((v) * (vfloat){EACH_LANE(SIGN, stride)} + PARTNERS(v, stride))
#else
#define BUTTERFLY(v, stride) fused(v, (vfloat){EACH_LANE(SIGN, stride)}, PARTNERS(v, stride))
#endif

INLINE vfloat butterflies_within(vfloat v) {
    v = BUTTERFLY(v, 1);
    v = BUTTERFLY(v, 2);
#if LANES > 4
    v = BUTTERFLY(v, 4);
#endif
#if LANES > 8
    v = BUTTERFLY(v, 8);
#endif
    return v;
}

/* The stages among `radix` vectors that lie `stride` floats apart, held in registers. */
INLINE void butterflies_across(float *x, size_t stride, int radix, const float *multipliers,
                               int first) {
    vfloat v[8];
    UNROLL for (int i = 0; i < radix; i++) {
        v[i] = load(x + i * stride);
        if (first) v[i] = butterflies_within(v[i] * load(multipliers + i * stride));
    }
    UNROLL for (int stage = 0; stage < 3; stage++)
        UNROLL for (int i = 0; i < radix; i++) {
            int other = i | 1 << stage;
            if (other == i || other >= radix) continue;
            vfloat low = v[i], high = v[other];
            v[i] = low + high;
            v[other] = low - high;
        }
    UNROLL for (int i = 0; i < radix; i++) store(x + i * stride, v[i]);
}

INLINE size_t first_pass(float *x, size_t span, const float *multipliers, int radix) {
    for (size_t i = 0; i < span; i += radix * LANES)
        butterflies_across(x + i, LANES, radix, multipliers + i, 1);
    return radix * LANES;
}

INLINE size_t later_pass(float *x, size_t span, size_t stride, int radix) {
    for (size_t group = 0; group < span; group += radix * stride)
        for (size_t i = 0; i < stride; i += LANES)
            butterflies_across(x + group + i, stride, radix, NULL, 0);
    return radix * stride;
}

static void transform(float *x, size_t span, const float *multipliers) {
    /* Stages go three to a pass, or two where three would leave a single one over. */
    size_t vectors = span / LANES;
    size_t stride = vectors == 4 || vectors == 16 ? first_pass(x, span, multipliers, 4)
                                                  : first_pass(x, span, multipliers, 8);
    while (stride < span) {
        size_t left = span / stride;
        stride = left == 4 || left == 16 ? later_pass(x, span, stride, 4)
                                         : later_pass(x, span, stride, 8);
    }
}

static void mix_halves(float *restrict low, float *restrict high, size_t count) {
    const float root_half = 0.70710678f;
    for (size_t i = 0; i < count; i++) {
        float a = low[i], b = high[i];
        low[i] = (a + b) * root_half;
        high[i] = (a - b) * root_half;
    }
}

/* Other sizes than powers of two transform their first and last span in every round, so that no
   coordinate is skipped, and mix their halves between rounds, as the spans may barely overlap. */
static void rotate(const fl_plan *plan, float *x) {
    size_t size = plan->size, span = plan->span;
    const float *multipliers = plan->weights;
    for (int round = 0; round < FL_HADAMARD_ROUNDS; round++) {
        if (round && size > span) mix_halves(x, x + size - size / 2, size / 2);
        transform(x, span, multipliers);
        multipliers += span;
        if (size == span) continue;
        transform(x + size - span, span, multipliers);
        multipliers += span;
    }
}

static ptrdiff_t encode_hadamard(const fl_plan *plan, const float *x, size_t n, fl_output out) {
    size_t d = plan->d, padded = fl_round_up(plan->size, FL_PANEL), row = 0;
    float *work = allocate(padded * sizeof(float));
    if (!work) return FL_NO_MEMORY;
    for (; row < n && within_limit(x, d, plan->limit); row++, x += d) {
        if (plan->unit_length) unit_rows(x, 1, d, work);
        else memcpy(work, x, d * sizeof(float));
        memset(work + d, 0, (padded - d) * sizeof(float));
        if (row + 1 < n) prefetch(x + d, min_size(d * sizeof(float), 2048));
        rotate(plan, work);
        quantize(plan, work, 0, plan->nbits, out, row);
    }
    free(work);
    return row < n ? (ptrdiff_t)row : FL_OK;
}
