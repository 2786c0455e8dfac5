/* A random rotation in O(size log size): rounds of randomized Walsh-Hadamard transforms.

   The butterflies of stride 4 come first, and each is a random 2 x 2 rotation or reflection. That
   does the work of random signs, and keeps one-hot rows off a lattice with exact zeros on it.
   The other strides follow in ascending order on every level, which fixes the rounding.
   One row is transformed at a time, so it stays in L1 and costs no more than one of a batch. */

#define PARTNER(lane, stride) ((lane) ^ (stride))
#define LOWER(lane, stride) ((lane) & ~(stride))
#define UPPER(lane, stride) ((lane) | (stride))
#define SIGN(lane, stride) ((lane) & (stride) ? -1.f : 1.f)
#ifdef __clang__
#define SHUFFLE(v, f, stride) __builtin_shufflevector(v, v, EACH_LANE(f, stride))
#else
#define SHUFFLE(v, f, stride) __builtin_shuffle(v, (vint){EACH_LANE(f, stride)})
#endif
#define BUTTERFLY(v, stride) \
    signed_sum(v, (vfloat){EACH_LANE(SIGN, stride)}, SHUFFLE(v, PARTNER, stride))

/* A product with ±1 is exact, so it does not matter whether it is fused. */
INLINE vfloat signed_sum(vfloat a, vfloat signs, vfloat b) {
#ifdef SOFTWARE_FMA
    return a * signs + b;
#else
    return fused(a, signs, b);
#endif
}

/* Vector i of x after the butterflies of stride 4. */
INLINE vfloat random_butterflies(const float *x, int i, const float *multipliers, size_t span) {
#if LANES == 4
    vfloat low = load(x + LANES * (i & ~1)), high = load(x + LANES * (i | 1));
#elif defined(USE_AVX2) /* a load that broadcasts is cheaper than a shuffle across halves */
    vfloat low = _mm256_broadcast_ps((const __m128 *)(x + LANES * i));
    vfloat high = _mm256_broadcast_ps((const __m128 *)(x + LANES * i + 4));
#else
    vfloat both = load(x + LANES * i);
    vfloat low = SHUFFLE(both, LOWER, 4), high = SHUFFLE(both, UPPER, 4);
#endif
    multipliers += LANES * i;
    return fused(low, load(multipliers), high * load(multipliers + span));
}

/* The stages among `radix` vectors that lie `stride` floats apart, held in registers.
   The first pass also does the stages within each vector. */
INLINE void butterflies_across(float *x, size_t stride, int radix, const float *multipliers,
                               size_t span, int first) {
    vfloat v[8];
    UNROLL_FOR (int i = 0; i < radix; i++)
        v[i] = first ? random_butterflies(x, i, multipliers, span) : load(x + i * stride);
    if (first) {
        UNROLL_FOR (int i = 0; i < radix; i++) v[i] = BUTTERFLY(v[i], 1);
        UNROLL_FOR (int i = 0; i < radix; i++) v[i] = BUTTERFLY(v[i], 2);
#if LANES > 8
        UNROLL_FOR (int i = 0; i < radix; i++) v[i] = BUTTERFLY(v[i], 8);
#endif
    }
    UNROLL_FOR (int stage = first && LANES == 4; stage < 3; stage++)
        UNROLL_FOR (int i = 0; i < radix; i++) {
            int other = i | 1 << stage;
            if (other == i || other >= radix) continue;
            vfloat low = v[i], high = v[other];
            v[i] = low + high;
            /* Some CPUs multiply and add on separate units; later passes would leave one idle. */
            v[other] = first ? low - high : signed_sum(high, splat(-1), low);
        }
    UNROLL_FOR (int i = 0; i < radix; i++) store(x + i * stride, v[i]);
}

INLINE size_t first_pass(float *x, size_t span, const float *multipliers, int radix) {
    for (size_t i = 0; i < span; i += radix * LANES)
        butterflies_across(x + i, LANES, radix, multipliers + i, span, 1);
    return radix * LANES;
}

INLINE size_t later_pass(float *x, size_t span, size_t stride, int radix) {
    for (size_t group = 0; group < span; group += radix * stride)
        for (size_t i = 0; i < stride; i += LANES)
            butterflies_across(x + group + i, stride, radix, NULL, 0, 0);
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
    for (size_t round = 0; round < plan->rounds; round++) {
        if (round && size > span) mix_halves(x, x + size - size / 2, size / 2);
        transform(x, span, multipliers);
        multipliers += 2 * span;
        if (size == span) continue;
        transform(x + size - span, span, multipliers);
        multipliers += 2 * span;
    }
}

static ptrdiff_t encode_hadamard(const fl_plan *plan, const float *x, size_t n, fl_output out) {
    size_t d = plan->d, padded = fl_round_up(plan->size, FL_PANEL), row = 0;
    float *work = fl_scratch(FL_SCRATCH_KERNEL, padded * sizeof(float));
    if (!work) return FL_NO_MEMORY;
    for (; row < n && copy_within_limit(x, d, plan->limit, work); row++, x += d) {
        if (plan->unit_length) unit_rows(x, 1, d, work);
        memset(work + d, 0, (padded - d) * sizeof(float));
        if (row + 1 < n) prefetch(x + d, min_size(d * sizeof(float), 2048));
        rotate(plan, work);
        quantize(plan, work, 0, plan->nbits, out, row);
    }
    fl_scratch_done(FL_SCRATCH_KERNEL);
    return row < n ? (ptrdiff_t)row : FL_OK;
}
