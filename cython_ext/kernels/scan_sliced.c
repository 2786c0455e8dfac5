/* Bit-sliced Hamming scan: a counter of a few planes holds one distance for each code of a block.

   Queries are chained, each after a near one, and the counter moves from one query's distances to
   the next one's by visiting only the bits where the two differ:

       distance' = distance + 2 * (sum of x_j where q_j falls + sum of 1 - x_j where q_j rises) -
   differing

   The last term is the same for every code, so it is kept aside as an offset. The counter wraps. */

#define STEP_PAIRS 8
#define MAX_COUNTER_PLANES 24

/* Byte offsets of a plane that counts its ones and of a plane that counts its zeros. */
typedef struct {
    uint32_t ones, zeros;
} plane_pair;

typedef struct {
    const plane_pair *pairs, *end; /* a multiple of STEP_PAIRS / 2 */
    const uint8_t *query;
    topk *top;
    uint32_t offset; /* counter minus distance */
} chain_link;

/* Two bits of one weight: they sum to 2 * value where equal is set, and to 1 elsewhere. */
typedef struct {
    vbits value, equal;
} two_bits;

INLINE two_bits read_pair(const vbits *planes, plane_pair pair) {
    vbits ones = *(const vbits *)((const char *)planes + pair.ones);
    return (two_bits){ones, ones ^ *(const vbits *)((const char *)planes + pair.zeros)};
}

/* Adds four bits to a plane and returns the two carries: 8 operations, where two full adders
 * take 10. */
INLINE two_bits add_four(vbits *plane, two_bits a, two_bits b) {
    vbits first = a.equal & ~(a.value ^ *plane), middle = *plane ^ a.equal;
    vbits second = b.equal & ~(b.value ^ middle);
    *plane = middle ^ b.equal;
    return (two_bits){first ^ middle, first ^ second};
}

INLINE two_bits add_eight(vbits *counter, const vbits *planes, const plane_pair *pairs) {
    two_bits a = add_four(counter, read_pair(planes, pairs[0]), read_pair(planes, pairs[1]));
    two_bits b = add_four(counter, read_pair(planes, pairs[2]), read_pair(planes, pairs[3]));
    return add_four(counter + 1, a, b);
}

INLINE void add_and_carry(vbits *counter, int depth, two_bits a) {
    vbits carry = counter[0] ^ (a.equal & (a.value ^ counter[0]));
    counter[0] ^= ~a.equal;
    UNROLL_FOR (int i = 1; i < depth; i++) {
        vbits next = counter[i] & carry;
        counter[i] ^= carry;
        carry = next;
    }
}

INLINE void add_pairs(vbits *counter, int depth, const vbits *planes, const chain_link *link) {
    const plane_pair *pairs = link->pairs;
    for (; link->end - pairs >= STEP_PAIRS; pairs += STEP_PAIRS) {
        two_bits a = add_eight(counter, planes, pairs);
        two_bits b = add_eight(counter, planes, pairs + STEP_PAIRS / 2);
        add_and_carry(counter + 3, depth - 3, add_four(counter + 2, a, b));
    }
    if (pairs < link->end) add_and_carry(counter + 2, depth - 2, add_eight(counter, planes, pairs));
}

#define NIBBLE(n) {-((n) & 1), -((n) >> 1 & 1), -((n) >> 2 & 1), -((n) >> 3)}
#define NIBBLES(n) NIBBLE(n), NIBBLE(n + 1), NIBBLE(n + 2), NIBBLE(n + 3)
static const int32_t nibble_masks[16][4] = {NIBBLES(0), NIBBLES(4), NIBBLES(8), NIBBLES(12)};

/* The sign plane of counter - bound. */
INLINE vbits counter_below(const vbits *counter, int depth, uint32_t bound) {
    uint32_t addend = -bound;
    vbits carry = {0};
    UNROLL_FOR (int i = 0; i < depth; i++) {
        int32_t mask = nibble_masks[addend >> (i & ~3) & 15][i & 3];
        vbits bit = (vbits)(vint){EACH_LANE(SAME, mask)};
        if (i == depth - 1) carry ^= counter[i] ^ bit;
        else carry = (counter[i] & bit) | (carry & (counter[i] | bit));
    }
    return carry;
}

typedef struct {
    const vbits *planes;
    const uint8_t *codes;
    size_t first_row, code_size;
    vbits allowed;
} sliced_block;

INLINE void collect_sized(const sliced_block *block, const chain_link *link, const vbits *found,
                          size_t bytes) {
    for (unsigned words = nonzero_words(*found); words; words &= words - 1) {
        size_t word = (size_t)__builtin_ctz(words);
        for (uint64_t bits = (*found)[word]; bits; bits &= bits - 1) {
            size_t i = word * 64 + (size_t)__builtin_ctzll(bits);
            uint32_t distance = hamming(link->query, block->codes + i * bytes, bytes);
            if (distance < link->top->limit) topk_insert(link->top, distance, block->first_row + i);
        }
    }
}

static __attribute__((noinline)) void collect(const sliced_block *block, const chain_link *link,
                                              const vbits *found){
#define COLLECT(size) collect_sized(block, link, found, size)
    WITH_CODE_SIZE(block -> code_size, COLLECT)}

/* Survivors are noted without a branch and collected afterwards, so the adders never stall. */
INLINE void follow_chain(const sliced_block *block, const chain_link *chain, size_t nq,
                         vbits *found, uint32_t *finders, int depth) {
    vbits counter[MAX_COUNTER_PLANES] = {{0}};
    size_t count = 0;
    add_pairs(counter, depth, block->planes, chain);
    for (size_t i = 0; i < nq; i++) {
        if (i) add_pairs(counter + 1, depth - 1, block->planes, chain + i);
        vbits below = counter_below(counter, depth, chain[i].offset + chain[i].top->limit);
        found[count] = below &= block->allowed;
        finders[count] = (uint32_t)i;
        count += nonzero_words(below) != 0;
    }
    for (size_t i = 0; i < count; i++) collect(block, chain + finders[i], found + i);
}

/* Runs `call(depth)` with a constant number of counter planes. They must tell apart every
   distance - limit, from -(nbits + 1) to nbits. */
#define WITH_COUNTER_DEPTH(code_size, call) \
    if (code_size < 32) call(9);            \
    else if (code_size < 64) call(10);      \
    else if (code_size < 128) call(11);     \
    else if (code_size < 256) call(12);     \
    else if (code_size < 2048) call(15);    \
    else call(MAX_COUNTER_PLANES);

static void scan_block(const sliced_block *block, const chain_link *chain, size_t nq, vbits *found,
                       uint32_t *finders) {
#define FOLLOW_CHAIN(depth) follow_chain(block, chain, nq, found, finders, depth)
    WITH_COUNTER_DEPTH(block->code_size, FOLLOW_CHAIN)
}
