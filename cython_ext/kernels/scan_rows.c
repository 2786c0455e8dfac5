/* Hamming scan by popcount, one code at a time: the fastest way for a few queries. */

INLINE uint32_t load_half_word(const uint8_t *p) {
    uint32_t half;
    memcpy(&half, p, sizeof half);
    return half;
}

INLINE uint32_t hamming(const uint8_t *a, const uint8_t *b, size_t bytes) {
    uint32_t distance = 0;
    size_t i = 0;
    if (__builtin_constant_p(bytes)) {
        UNROLL_FOR (; i + 8 <= bytes; i += 8)
            distance += __builtin_popcountll(load_word(a + i) ^ load_word(b + i));
    } else {
        for (; i + 32 <= bytes; i += 32)
            UNROLL_FOR (size_t j = 0; j < 32; j += 8)
                distance += __builtin_popcountll(load_word(a + i + j) ^ load_word(b + i + j));
        for (; i + 8 <= bytes; i += 8)
            distance += __builtin_popcountll(load_word(a + i) ^ load_word(b + i));
    }
    if (i == bytes) return distance;
    uint64_t tail = 0;
    if (i) {
        tail = (load_word(a + bytes - 8) ^ load_word(b + bytes - 8)) >> 8 * (8 + i - bytes);
    } else if (bytes >= 4) {
        uint64_t last = load_half_word(a + bytes - 4) ^ load_half_word(b + bytes - 4);
        tail = (load_half_word(a) ^ load_half_word(b)) | last << 8 * (bytes - 4);
    } else {
        for (; i < bytes; i++) tail = tail << 8 | (uint8_t)(a[i] ^ b[i]);
    }
    return distance + __builtin_popcountll(tail);
}

/* Runs `call(size)` with a constant size where that is a usual one, so that its loops unroll. */
#define WITH_CODE_SIZE(code_size, call) \
    switch (code_size) {                \
    case 8: call(8); break;             \
    case 16: call(16); break;           \
    case 32: call(32); break;           \
    case 48: call(48); break;           \
    case 64: call(64); break;           \
    case 96: call(96); break;           \
    case 128: call(128); break;         \
    default: call(code_size);           \
    }

/* The same with more sizes, for the loops that read every code. Each size adds to the build's time.
 */
#define WITH_ANY_CODE_SIZE(code_size, call)   \
    switch (code_size) {                      \
    case 1: call(1); break;                   \
    case 2: call(2); break;                   \
    case 3: call(3); break;                   \
    case 4: call(4); break;                   \
    case 5: call(5); break;                   \
    case 6: call(6); break;                   \
    case 7: call(7); break;                   \
    case 12: call(12); break;                 \
    case 20: call(20); break;                 \
    case 24: call(24); break;                 \
    case 56: call(56); break;                 \
    default: WITH_CODE_SIZE(code_size, call); \
    }

#define PREFETCH_WINDOW 65536
#define PREFETCH_STREAMS 4
#define CACHED_BYTES (1 << 23)

/* Memory delivers several streams half again as fast as one. So while a scan of more codes than the
   cache holds reads one window from end to end, it fetches the quarters of the next side by side.
 */
INLINE void prefetch_later_codes(const uint8_t *code, size_t bytes, int uncached) {
    for (size_t i = 0; bytes >= 16 && i < bytes; i += CACHE_LINE) {
        uintptr_t at = (uintptr_t)code + i, within = at % PREFETCH_WINDOW;
        uintptr_t stream =
            at / CACHE_LINE % PREFETCH_STREAMS * (PREFETCH_WINDOW / PREFETCH_STREAMS);
        uintptr_t later = at - within + PREFETCH_WINDOW + stream + within / PREFETCH_STREAMS;
        if (uncached) __builtin_prefetch((const void *)later, 0, 2);
        else __builtin_prefetch((const void *)(at + 2048));
    }
}

INLINE int is_uncached(size_t rows, size_t bytes) {
    return bytes >= 48 && rows * bytes > CACHED_BYTES;
}

#ifdef USE_AVX512
/* For longer codes, looking up the ones of 128 nibbles at once beats a popcount of each word. A
   byte holds the counts of 31 vectors, and 16 bits those of a whole code. */
INLINE int suits_lookups(size_t bytes) { return bytes >= 32 && bytes <= 31 * VECTOR_BYTES; }

/* The distances of LANES codes in a run. */
INLINE __m512i looked_up_distances(const uint8_t *query, const uint8_t *codes, size_t bytes) {
    __m512i counts[LANES], fours[4] = {{0}}, zero = {0}, all = _mm512_set1_epi8(15);
    size_t at = (bytes - 1) / VECTOR_BYTES * VECTOR_BYTES;
    __mmask64 tail = ~0ull >> (at + VECTOR_BYTES - bytes);
    __m512i ours = _mm512_maskz_loadu_epi8(tail, query + at);
    prefetch(codes + LANES * bytes + 2048, LANES * bytes); /* one stream is fastest on a Zen 5 */
    UNROLL_FOR (size_t i = 0; i < LANES; i++)
        counts[i] = ones_by_byte(ours ^ _mm512_maskz_loadu_epi8(tail, codes + i * bytes + at), all);
    while (at) {
        ours = _mm512_loadu_si512(query + (at -= VECTOR_BYTES));
        UNROLL_FOR (size_t i = 0; i < LANES; i++)
            counts[i] = _mm512_add_epi8(
                counts[i], ones_by_byte(ours ^ _mm512_loadu_si512(codes + i * bytes + at), all));
    }
    /* Four codes share each word, so that one sum over the words serves them all. */
    UNROLL_FOR (int i = 0; i < LANES; i++)
        fours[i / 4] |= _mm512_sad_epu8(counts[i], zero) << 16 * (i % 4);
    __m512i low = _mm512_unpacklo_epi64(fours[0], fours[1]);
    __m512i high = _mm512_unpacklo_epi64(fours[2], fours[3]);
    low += _mm512_unpackhi_epi64(fours[0], fours[1]);
    high += _mm512_unpackhi_epi64(fours[2], fours[3]);
    __m512i both = _mm512_shuffle_i64x2(low, high, 0x44) + _mm512_shuffle_i64x2(low, high, 0xee);
    both = _mm512_shuffle_i64x2(both, both, 0x08) + _mm512_shuffle_i64x2(both, both, 0x0d);
    return _mm512_cvtepu16_epi32(_mm512_castsi512_si256(both));
}

/* Scans whole runs, and returns the first row that is left. */
static size_t scan_by_lookups(topk *top, const uint8_t *query, const uint8_t *codes, size_t start,
                              size_t stop, const uint8_t *allowed, size_t bytes) {
    for (; start + LANES <= stop; start += LANES) {
        __m512i found = looked_up_distances(query, codes + start * bytes, bytes);
        unsigned lanes = _mm512_cmplt_epu32_mask(found, _mm512_set1_epi32((int)top->limit));
        for (; __builtin_expect(lanes, 0); lanes &= lanes - 1) {
            size_t row = start + (size_t)__builtin_ctz(lanes);
            uint32_t distance = (uint32_t)((vint)found)[row - start];
            if (distance < top->limit && (!allowed || allowed[row / 8] >> row % 8 & 1))
                topk_insert(top, distance, row);
        }
    }
    return start;
}
#endif

INLINE void scan_rows_sized(topk *top, const uint8_t *query, const uint8_t *codes, size_t start,
                            size_t stop, const uint8_t *allowed, size_t bytes, int uncached) {
    /* A local copy cannot alias the hits, so it stays in registers. */
    uint8_t local[128];
    if (__builtin_constant_p(bytes) && bytes <= sizeof local) query = memcpy(local, query, bytes);
    uint32_t limit = top->limit;
    const uint8_t *end = codes + stop * bytes;
    PRAGMA(GCC unroll 2)
    for (const uint8_t *code = codes + start * bytes; code < end; code += bytes) {
        /* Short codes take so little time that a branch for each would show. */
        while (__builtin_constant_p(bytes) && bytes <= 8 && (size_t)(end - code) > 8 * bytes) {
            uint32_t below = 0;
            __builtin_prefetch(code + 2048);
            UNROLL_FOR (size_t i = 0; i < 8; i++)
                below |= hamming(query, code + i * bytes, bytes) - limit;
            if (below >> 31) break;
            code += 8 * bytes;
        }
        prefetch_later_codes(code, bytes, uncached);
        uint32_t distance = hamming(query, code, bytes);
        if (__builtin_expect(distance >= limit, 1)) continue;
        size_t row = (size_t)(code - codes) / bytes;
        if (allowed && !(allowed[row / 8] >> row % 8 & 1)) continue;
        topk_insert(top, distance, row);
        limit = top->limit;
    }
}

static void scan_rows(topk *top, const uint8_t *query, const uint8_t *codes, size_t start,
                      size_t stop, const uint8_t *allowed, size_t code_size) {
#ifdef USE_AVX512
    if (suits_lookups(code_size))
        start = scan_by_lookups(top, query, codes, start, stop, allowed, code_size);
#endif
#define SCAN_ROWS(size)                                                    \
    if (is_uncached(stop, size))                                           \
        scan_rows_sized(top, query, codes, start, stop, allowed, size, 1); \
    else scan_rows_sized(top, query, codes, start, stop, allowed, size, 0)
    WITH_ANY_CODE_SIZE(code_size, SCAN_ROWS)
}

INLINE void distances_sized(const uint8_t *query, const uint8_t *code, size_t count, size_t bytes,
                            int uncached, int32_t *restrict distances) {
    PRAGMA(GCC unroll 2)
    for (size_t i = 0; i < count; i++, code += bytes) {
        prefetch_later_codes(code, bytes, uncached);
        distances[i] = (int32_t)hamming(query, code, bytes);
    }
}

/* Of `count` codes, which are part of a scan of `rows` or more. */
static void hamming_distances(const uint8_t *query, const uint8_t *codes, size_t count,
                              size_t code_size, size_t rows, int32_t *restrict distances) {
#ifdef USE_AVX512
    for (; suits_lookups(code_size) && count >= LANES; count -= LANES, distances += LANES) {
        _mm512_storeu_si512(distances, looked_up_distances(query, codes, code_size));
        codes += LANES * code_size;
    }
#endif
#define DISTANCES(size)                                                                    \
    if (is_uncached(rows, size)) distances_sized(query, codes, count, size, 1, distances); \
    else distances_sized(query, codes, count, size, 0, distances)
    WITH_ANY_CODE_SIZE(code_size, DISTANCES)
}
