/* Vector types, and the few operations that they cannot express by themselves. */
#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLL_FOR _Pragma("clang loop unroll(full)") for
#else
#define UNROLL_FOR _Pragma("GCC unroll 32") for
#endif

#define LANES (VECTOR_BYTES / 4)
#define WORDS (VECTOR_BYTES / 8)
#define PER_PANEL (FL_PANEL / LANES)
#define CACHE_LINE 64

typedef float vfloat __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t vint __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t vbits __attribute__((vector_size(VECTOR_BYTES)));
typedef float vfloat_unaligned __attribute__((vector_size(VECTOR_BYTES), aligned(1), may_alias));

#if LANES == 4
#define EACH_LANE(f, a) f(0, a), f(1, a), f(2, a), f(3, a)
#elif LANES == 8
#define EACH_LANE(f, a) f(0, a), f(1, a), f(2, a), f(3, a), f(4, a), f(5, a), f(6, a), f(7, a)
#else
#define EACH_LANE(f, a)                                                                       \
    f(0, a), f(1, a), f(2, a), f(3, a), f(4, a), f(5, a), f(6, a), f(7, a), f(8, a), f(9, a), \
        f(10, a), f(11, a), f(12, a), f(13, a), f(14, a), f(15, a)
#endif
#define SAME(lane, value) (value)
#define PLUS(lane, value) ((lane) + (value))

#ifdef __clang__
#define SHUFFLE_TWO(a, b, f, argument) __builtin_shufflevector(a, b, EACH_LANE(f, argument))
#else
#define SHUFFLE_TWO(a, b, f, argument) __builtin_shuffle(a, b, (vint){EACH_LANE(f, argument)})
#endif

INLINE size_t min_size(size_t a, size_t b) { return a < b ? a : b; }
INLINE vfloat load(const float *p) { return *(const vfloat_unaligned *)p; }
INLINE void store(float *p, vfloat v) { *(vfloat_unaligned *)p = v; }
INLINE vfloat splat(float x) { return (vfloat){EACH_LANE(SAME, x)}; }
INLINE vfloat magnitude(vfloat v) { return (vfloat)((vint)v & 0x7fffffff); }

/* a in the lanes where a comparison holds, and b in the others. */
INLINE vfloat choose(vint holds, vfloat a, vfloat b) {
    return (vfloat)((holds & (vint)a) | (~holds & (vint)b));
}

#if defined(USE_AVX2)
INLINE vfloat larger(vfloat a, vfloat b) { return _mm256_max_ps(a, b); }
INLINE vfloat smaller(vfloat a, vfloat b) { return _mm256_min_ps(a, b); }
#else
INLINE vfloat larger(vfloat a, vfloat b) { return choose(a > b, a, b); }
INLINE vfloat smaller(vfloat a, vfloat b) { return choose(a < b, a, b); }
#endif

INLINE vfloat square_root(vfloat v) {
#if defined(USE_AVX512)
    return _mm512_sqrt_ps(v);
#elif defined(USE_AVX2)
    return _mm256_sqrt_ps(v);
#elif defined(__x86_64__) && LANES == 4
    return _mm_sqrt_ps(v);
#elif defined(__aarch64__)
    return (vfloat)vsqrtq_f32((float32x4_t)v);
#else
    for (int i = 0; i < LANES; i++) v[i] = __builtin_sqrtf(v[i]);
    return v;
#endif
}

INLINE uint64_t load_word(const uint8_t *p) {
    uint64_t word;
    memcpy(&word, p, sizeof word);
    return word;
}

static inline void *allocate(size_t bytes) {
    void *memory;
    return posix_memalign(&memory, CACHE_LINE, bytes ? bytes : 1) ? NULL : memory;
}

INLINE void prefetch(const void *p, size_t bytes) {
    for (size_t i = 0; i < bytes; i += CACHE_LINE) __builtin_prefetch((const char *)p + i);
}

#if defined(__x86_64__) && !defined(TARGET)
#define SOFTWARE_FMA
/* The product is exact in double. Rounding the sum to odd makes the later rounding to float right.
 */
INLINE __m128 fused_pair(__m128 a, __m128 b, __m128 c) {
    __m128d product = _mm_cvtps_pd(a) * _mm_cvtps_pd(b), addend = _mm_cvtps_pd(c);
    __m128d sum = product + addend, part = sum - product;
    __m128d error = (product - (sum - part)) + (addend - part);
    vbits inexact = (vbits)_mm_cmpneq_pd(error, _mm_setzero_pd()) >> 63;
    vbits overshot = (((vbits)sum ^ (vbits)error) >> 63) & inexact;
    return _mm_cvtpd_ps((__m128d)(((vbits)sum - overshot) | inexact));
}
#endif

/* a * b + c, rounded once on every level. */
INLINE vfloat fused(vfloat a, vfloat b, vfloat c) {
#if defined(USE_AVX512)
    return _mm512_fmadd_ps(a, b, c);
#elif defined(USE_AVX2)
    return _mm256_fmadd_ps(a, b, c);
#elif defined(SOFTWARE_FMA)
    __m128 high = fused_pair(_mm_movehl_ps(a, a), _mm_movehl_ps(b, b), _mm_movehl_ps(c, c));
    return _mm_movelh_ps(fused_pair(a, b, c), high);
#elif defined(__aarch64__)
    return (vfloat)vfmaq_f32((float32x4_t)c, (float32x4_t)a, (float32x4_t)b);
#else
    for (int i = 0; i < LANES; i++) c[i] = __builtin_fmaf(a[i], b[i], c[i]);
    return c;
#endif
}

INLINE vfloat distance_to_integer(vfloat v) {
#if defined(USE_AVX2)
    return magnitude(v - _mm256_round_ps(v, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC));
#else
    /* Adding and subtracting 2^23 rounds; floats from 2^23 up are integers already. */
    vfloat size = magnitude(v), nearest = (size + 0x1p23f) - 0x1p23f;
    return (vfloat)((vint)magnitude(size - nearest) & (size < 0x1p23f));
#endif
}

/* Bit i is set where lane i is at least zero. */
INLINE unsigned nonnegative_lanes(vfloat v) {
#if defined(USE_AVX512)
    return _mm512_cmp_ps_mask(v, splat(0), _CMP_GE_OQ);
#elif defined(USE_AVX2)
    return (unsigned)_mm256_movemask_ps((__m256)(v >= 0));
#elif defined(__x86_64__) && LANES == 4
    return (unsigned)_mm_movemask_ps((__m128)(v >= 0));
#elif defined(__aarch64__)
    return vaddvq_u32((uint32x4_t)((v >= 0) & (vint){1, 2, 4, 8}));
#else
    unsigned bits = 0;
    for (int i = 0; i < LANES; i++) bits |= (unsigned)(v[i] >= 0) << i;
    return bits;
#endif
}

#if defined(USE_AVX512) || defined(WHOLE_LINES)
/* The ones in each byte. `used` holds 15 in the bytes that count, and 0 in the others. */
INLINE __m512i ones_by_byte(__m512i bits, __m512i used) {
    __m512i ones =
        _mm512_broadcast_i32x4(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    return _mm512_add_epi8(_mm512_shuffle_epi8(ones, bits & used),
                           _mm512_shuffle_epi8(ones, _mm512_srli_epi16(bits, 4) & used));
}
#endif

/* Bit i is set where word i is not zero. */
INLINE unsigned nonzero_words(vbits v) {
#if defined(USE_AVX512)
    return _mm512_test_epi64_mask((__m512i)v, (__m512i)v);
#elif defined(USE_AVX2)
    return 15 ^ (unsigned)_mm256_movemask_pd((__m256d)(v == 0));
#else
    unsigned bits = 0;
    for (int i = 0; i < WORDS; i++) bits |= (unsigned)(v[i] != 0) << i;
    return bits;
#endif
}

/* LANES finite float16 values, widened. */
INLINE vfloat load_halves(const void *p) {
#if defined(USE_AVX512)
    return _mm512_cvtph_ps(_mm256_loadu_si256((const __m256i *)p));
#elif defined(USE_AVX2)
    return _mm256_cvtph_ps(_mm_loadu_si128((const __m128i *)p));
#elif defined(__aarch64__)
    return (vfloat)vcvt_f32_f16(vreinterpret_f16_u16(vld1_u16(p)));
#else
    uint16_t __attribute__((vector_size(2 * LANES))) halves;
    memcpy(&halves, p, sizeof halves);
    vint bits = __builtin_convertvector(halves, vint);
    vfloat size = (vfloat)((bits & 0x7fff) << 13) * 0x1p112f;
    return (vfloat)((vint)size | ((bits > 0x7fff) & INT32_MIN));
#endif
}

/* LANES values within float16's range, rounded to the nearest, and to even on a tie. */
INLINE void store_halves(void *p, vfloat v) {
#if defined(USE_AVX512)
    _mm256_storeu_si256((__m256i *)p, _mm512_cvtps_ph(v, _MM_FROUND_TO_NEAREST_INT));
#elif defined(USE_AVX2)
    _mm_storeu_si128((__m128i *)p, _mm256_cvtps_ph(v, _MM_FROUND_TO_NEAREST_INT));
#elif defined(__aarch64__)
    vst1_u16(p, vreinterpret_u16_f16(vcvt_f16_f32((float32x4_t)v)));
#else
    /* Adding a half rounds to multiples of 2^-24, which is what a subnormal float16 holds. */
    vint size = (vint)magnitude(v), subnormal = (vint)(magnitude(v) + 0.5f) - (vint)splat(0.5f);
    vint normal = (size - (112 << 23) + 0xfff + (size >> 13 & 1)) >> 13;
    vint bits = (vint)choose(magnitude(v) < 0x1p-14f, (vfloat)subnormal, (vfloat)normal);
    uint16_t __attribute__((vector_size(2 * LANES))) halves;
    halves = __builtin_convertvector(bits | ((vint)v >> 16 & 0x8000), __typeof__(halves));
    memcpy(p, &halves, sizeof halves);
#endif
}

/* Vector v of a panel of unsigned bytes, as floats. */
INLINE vfloat load_bytes(const char *panel, int v) {
#if defined(USE_AVX512)
    return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)panel + v)));
#elif defined(USE_AVX2) /* a shuffle within halves is cheaper than a widening across them */
    __m256i bytes = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)panel));
    vint order = (vint){EACH_LANE(PLUS, v * LANES)} | ~0xff;
    return _mm256_cvtepi32_ps(_mm256_shuffle_epi8(bytes, (__m256i)order));
#else
    uint8_t __attribute__((vector_size(LANES))) bytes;
    memcpy(&bytes, panel + v * LANES, sizeof bytes);
    return __builtin_convertvector(__builtin_convertvector(bytes, vint), vfloat);
#endif
}

/* Adds the 16 lanes of a panel as one fixed tree, whatever the vector width. */
INLINE float sum_panel(const vfloat *panel) {
    typedef float quad __attribute__((vector_size(16)));
    quad q[4];
    UNROLL_FOR (int i = 0; i < 4; i++) {
        vfloat v = panel[i * 4 / LANES];
        int first = i * 4 % LANES;
        q[i] = (quad){v[first], v[first + 1], v[first + 2], v[first + 3]};
    }
    quad sum = (q[0] + q[2]) + (q[1] + q[3]);
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}
