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
#define DISTANCES(size)                                                                    \
    if (is_uncached(rows, size)) distances_sized(query, codes, count, size, 1, distances); \
    else distances_sized(query, codes, count, size, 0, distances)
    WITH_ANY_CODE_SIZE(code_size, DISTANCES)
}
