/* The tables and sums of tables.c for AVX-512, which transposes whole cache lines. Shuffles limit
   the speed, and this takes half as many. */

#define LINES_PER_FLUSH (COLUMNS_PER_FLUSH / 2)

INLINE __m512i four_times(vbyte table) {
    return _mm512_broadcast_i32x4(_mm256_castsi256_si128((__m256i)table));
}

#define LINE_PENALTY(from, bit) _mm512_shuffle_epi8(from, four_times(PENALTIES(bit)))
#define LINE_TABLE(from, bit)                                                           \
    _mm512_min_epu8(                                                                    \
        _mm512_add_epi8(                                                                \
            _mm512_add_epi8(LINE_PENALTY(from, bit), LINE_PENALTY(from, bit + 1)),      \
            _mm512_add_epi8(LINE_PENALTY(from, bit + 2), LINE_PENALTY(from, bit + 3))), \
        _mm512_set1_epi8(MAX_ENTRY))

/* Tables lie as [line][byte of a quarter][nibble][quarter][16]. */
static void make_line_tables(const int8_t *weights, size_t nbits, uint8_t *tables) {
    __m512i *out = (__m512i *)tables;
    for (size_t line = 0; line < nbits; line += 8 * CACHE_LINE)
        for (const int8_t *at = weights + line; at < weights + line + 128; at += 16) {
            __m512i w = _mm512_inserti64x4(
                _mm512_castsi256_si512(
                    _mm256_loadu2_m128i((const __m128i *)(at + 128), (const __m128i *)at)),
                _mm256_loadu2_m128i((const __m128i *)(at + 384), (const __m128i *)(at + 256)), 1);
            __m512i if_clear = _mm512_max_epi8(w, _mm512_setzero_si512());
            __m512i if_set = _mm512_sub_epi8(if_clear, w);
            __m512i first = _mm512_unpacklo_epi8(if_clear, if_set);
            __m512i second = _mm512_unpackhi_epi8(if_clear, if_set);
            *out++ = LINE_TABLE(first, 0);
            *out++ = LINE_TABLE(first, 4);
            *out++ = LINE_TABLE(second, 0);
            *out++ = LINE_TABLE(second, 4);
        }
}

/* out[i] holds bytes 2i and 2i + 1 of each quarter of eight codes. */
INLINE void transpose_lines(const uint8_t *line, size_t stride, const uint32_t *rows,
                            __m512i *out) {
    __m512i pairs[8], quads[8];
    UNROLL_FOR (int i = 0; i < 8; i += 2) {
        __m512i a = _mm512_loadu_si512(line + rows[i] * stride);
        __m512i b = _mm512_loadu_si512(line + rows[i + 1] * stride);
        pairs[i] = _mm512_unpacklo_epi8(a, b), pairs[i + 1] = _mm512_unpackhi_epi8(a, b);
    }
    UNROLL_FOR (int i = 0; i < 4; i++) {
        int from = i / 2 * 4 + i % 2;
        quads[2 * i] = _mm512_unpacklo_epi16(pairs[from], pairs[from + 2]);
        quads[2 * i + 1] = _mm512_unpackhi_epi16(pairs[from], pairs[from + 2]);
    }
    UNROLL_FOR (int i = 0; i < 4; i++) {
        out[2 * i] = _mm512_unpacklo_epi32(quads[i], quads[i + 4]);
        out[2 * i + 1] = _mm512_unpackhi_epi32(quads[i], quads[i + 4]);
    }
}

INLINE __m512i line_byte_distances(const __m512i *tables, __m512i bytes) {
    __m512i nibble = _mm512_set1_epi8(15);
    return _mm512_add_epi8(_mm512_shuffle_epi8(tables[0], bytes & nibble),
                           _mm512_shuffle_epi8(tables[1], _mm512_srli_epi16(bytes, 4) & nibble));
}

/* The sum of the four quarters, in 32 bits. */
INLINE vint add_quarters(__m512i shorts) {
    __m256i halves =
        _mm256_add_epi16(_mm512_castsi512_si256(shorts), _mm512_extracti64x4_epi64(shorts, 1));
    return (vint)_mm256_cvtepu16_epi32(
        _mm_add_epi16(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1)));
}

INLINE void line_distances(const fl_graph *graph, const uint8_t *tables, const uint32_t *rows,
                           vint *sums) {
    const __m512i *table = (const __m512i *)tables;
    const uint8_t *line = graph->codes;
    size_t left = (graph->nbits + 8 * CACHE_LINE - 1) / (8 * CACHE_LINE);
    sums[0] = sums[1] = (vint){0};
    do {
        __m512i both = _mm512_setzero_si512(), odd = both;
        do {
            __m512i first[8], second[8];
            transpose_lines(line, graph->code_stride, rows, first);
            transpose_lines(line, graph->code_stride, rows + 8, second);
            UNROLL_FOR (int i = 0; i < 8; i += 2) {
                __m512i sum = _mm512_setzero_si512();
                UNROLL_FOR (int j = i; j < i + 2; j++, table += 4) {
                    __m512i low = _mm512_unpacklo_epi64(first[j], second[j]);
                    __m512i high = _mm512_unpackhi_epi64(first[j], second[j]);
                    sum =
                        _mm512_add_epi8(sum, _mm512_add_epi8(line_byte_distances(table, low),
                                                             line_byte_distances(table + 2, high)));
                }
                both = _mm512_add_epi16(both, sum);
                odd = _mm512_add_epi16(odd, _mm512_srli_epi16(sum, 8));
            }
            line += CACHE_LINE;
        } while (--left % LINES_PER_FLUSH);
        __m512i even = _mm512_sub_epi16(both, _mm512_slli_epi16(odd, 8));
        sums[0] += add_quarters(_mm512_unpacklo_epi16(even, odd));
        sums[1] += add_quarters(_mm512_unpackhi_epi16(even, odd));
    } while (left);
}

/* The Hamming distances from one code to those of eight rows. */
INLINE vint line_hamming(const fl_graph *graph, const uint8_t *own, const uint32_t *rows) {
    __m512i nibble = _mm512_set1_epi8(15), zeros = _mm512_setzero_si512();
    const uint8_t *line = graph->codes;
    vint total = {0};
    for (ptrdiff_t words = (graph->nbits + 63) / 64; words > 0; words -= 8) {
        __m512i sums[2] = {zeros, zeros};
        __m512i code = _mm512_loadu_si512(own); /* factors may follow it in the line */
        __m512i used = _mm512_maskz_mov_epi64((__mmask8)((1u << min_size(words, 8)) - 1), nibble);
        UNROLL_FOR (int i = 0; i < LANES; i++) {
            __m512i bits = code ^ _mm512_loadu_si512(line + rows[i] * graph->code_stride);
            __m512i count = _mm512_sad_epu8(ones_by_byte(bits, used), zeros);
            sums[i / 4] |= _mm512_slli_epi64(count, 16 * (i % 4));
        }
        total += add_quarters(_mm512_add_epi16(_mm512_unpacklo_epi64(sums[0], sums[1]),
                                               _mm512_unpackhi_epi64(sums[0], sums[1])));
        own += CACHE_LINE, line += CACHE_LINE;
    }
    return total;
}
