/* Turns a block of codes into planes: plane j is one vector that holds bit j of every code. */

#define BLOCK_CODES (8 * VECTOR_BYTES)

/* Three of the six stages of a 64 x 64 bit transpose, in every word of the vectors at once. */
INLINE void transpose_stages(vbits *planes, int stride) {
    static const uint64_t low_halves[] = {0x5555555555555555, 0x3333333333333333,
                                          0x0f0f0f0f0f0f0f0f, 0x00ff00ff00ff00ff,
                                          0x0000ffff0000ffff, 0x00000000ffffffff};
    vbits v[8];
    UNROLL_FOR (int i = 0; i < 8; i++) v[i] = planes[i * stride];
    UNROLL_FOR (int stage = 0; stage < 3; stage++)
        UNROLL_FOR (int i = 0; i < 8; i++) {
            int other = i | 1 << stage, shift = stride << stage;
            if (other == i) continue;
            vbits swapped = ((v[i] >> shift) ^ v[other]) & low_halves[stage + (stride > 1 ? 3 : 0)];
            v[other] ^= swapped;
            v[i] ^= swapped << shift;
        }
    UNROLL_FOR (int i = 0; i < 8; i++) planes[i * stride] = v[i];
}

/* Reads whole words, so up to 7 bytes past the block; the planes those fill are never used. */
static void transpose_codes(const uint8_t *codes, size_t code_size, const uint8_t *upcoming,
                            vbits *planes) {
    for (size_t byte = 0; byte < code_size; byte += 8, planes += 64) {
        const uint8_t *next_block = upcoming + byte * BLOCK_CODES;
        for (size_t i = 0; i < 64; i++) {
            __builtin_prefetch(next_block + i * VECTOR_BYTES, 0, 2);
            UNROLL_FOR (size_t word = 0; word < WORDS; word++)
                memcpy((uint8_t *)(planes + i) + 8 * word,
                       codes + (word * 64 + i) * code_size + byte, 8);
        }
        for (int i = 0; i < 8; i++) transpose_stages(planes + 8 * i, 1);
        for (int i = 0; i < 8; i++) transpose_stages(planes + i, 8);
    }
}

/* The same, while fetching the block that follows. */
static void transpose_block(const uint8_t *codes, size_t code_size, vbits *planes) {
    transpose_codes(codes, code_size, codes + code_size * BLOCK_CODES, planes);
}
