/* Hamming scan by popcount, one code at a time: the fastest way for a few queries. */

INLINE uint32_t hamming(const uint8_t *a, const uint8_t *b, size_t bytes) {
    uint32_t distance = 0;
    size_t i = 0;
    if (__builtin_constant_p(bytes)) {
        UNROLL for (; i + 8 <= bytes; i += 8)
            distance += __builtin_popcountll(load_word(a + i) ^ load_word(b + i));
    } else {
        for (; i + 32 <= bytes; i += 32)
            UNROLL for (size_t j = 0; j < 32; j += 8)
                distance += __builtin_popcountll(load_word(a + i + j) ^ load_word(b + i + j));
        for (; i + 8 <= bytes; i += 8)
            distance += __builtin_popcountll(load_word(a + i) ^ load_word(b + i));
    }
    if (i == bytes) return distance;
    uint64_t tail = 0;
    if (i) {
        tail = (load_word(a + bytes - 8) ^ load_word(b + bytes - 8)) >> 8 * (8 + i - bytes);
    } else if (bytes == 4) {
        uint32_t first, second;
        memcpy(&first, a, 4);
        memcpy(&second, b, 4);
        tail = first ^ second;
    } else {
        for (; i < bytes; i++) tail = tail << 8 | (uint8_t)(a[i] ^ b[i]);
    }
    return distance + __builtin_popcountll(tail);
}

/* Runs `call(size)` with a constant size where that is a usual one, so that its loops unroll. */
#define WITH_CODE_SIZE(code_size, call) \
    switch (code_size) {                \
    case 1: call(1); break;             \
    case 2: call(2); break;             \
    case 4: call(4); break;             \
    case 8: call(8); break;             \
    case 12: call(12); break;           \
    case 16: call(16); break;           \
    case 20: call(20); break;           \
    case 24: call(24); break;           \
    case 32: call(32); break;           \
    case 48: call(48); break;           \
    case 64: call(64); break;           \
    case 96: call(96); break;           \
    case 128: call(128); break;         \
    default: call(code_size);           \
    }

INLINE void scan_rows_sized(topk *top, const uint8_t *query, const uint8_t *codes, size_t start,
                            size_t stop, const uint8_t *allowed, size_t bytes) {
    /* A local copy cannot alias the hits, so it stays in registers. */
    uint8_t local[128];
    if (__builtin_constant_p(bytes) && bytes <= sizeof local) query = memcpy(local, query, bytes);
    uint32_t limit = top->limit;
    const uint8_t *end = codes + stop * bytes;
    PRAGMA(GCC unroll 2) for (const uint8_t *code = codes + start * bytes; code < end; code += bytes) {
        if (bytes >= 16) __builtin_prefetch(code + 2048);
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
#define SCAN_ROWS(size) scan_rows_sized(top, query, codes, start, stop, allowed, size)
    WITH_CODE_SIZE(code_size, SCAN_ROWS)
}

INLINE void distances_sized(const uint8_t *query, const uint8_t *code, size_t count, size_t bytes,
                            int32_t *restrict distances) {
    PRAGMA(GCC unroll 2) for (size_t i = 0; i < count; i++, code += bytes) {
        if (bytes >= 16) __builtin_prefetch(code + 2048);
        distances[i] = (int32_t)hamming(query, code, bytes);
    }
}

static void hamming_distances(const uint8_t *query, const uint8_t *codes, size_t count,
                              size_t code_size, int32_t *restrict distances) {
#define DISTANCES(size) distances_sized(query, codes, count, size, distances)
    WITH_CODE_SIZE(code_size, DISTANCES)
}
