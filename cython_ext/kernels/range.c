/* Every pair of codes within a radius (see range.h), by popcount or by the bit-sliced counter. */

#define RANGE_CLASS_ROWS 4096 /* rows that share one limit for each query */

struct fl_range_scan {
    fl_range range;
    uint32_t *limits; /* a row is looked at if fewer of the scanned bits differ */
    fl_pair *out;

    /* The bit-sliced scan alone: */
    chain_link *chain;
    uint32_t *chained; /* each link's query */
    plane_pair *pairs;
    vbits *planes, *found;
    uint32_t *finders;
    uint8_t *leads;
};

static void range_free(fl_range_scan *scan) {
    if (!scan) return;
    void *parts[] = {scan->limits, scan->chain,   scan->chained, scan->pairs, scan->planes,
                     scan->found,  scan->finders, scan->leads,   scan};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) free(parts[i]);
}

static int chain_leads(fl_range_scan *scan, size_t expected_rows) {
    const fl_range *range = &scan->range;
    size_t nq = range->nq, lead = range->lead_size, planes = fl_round_up(8 * lead, 64);
    chain_link *chain = scan->chain = malloc(nq * sizeof *chain);
    plane_pair *pairs = scan->pairs = malloc(nq * 8 * lead * sizeof *pairs);
    scan->chained = malloc(nq * sizeof(uint32_t));
    scan->planes = allocate((planes + 2) * sizeof(vbits));
    scan->found = allocate(nq * sizeof(vbits));
    scan->finders = malloc(nq * sizeof(uint32_t));
    scan->leads = calloc(BLOCK_CODES * lead + 8, 1);
    if (!chain || !pairs || !scan->chained || !scan->planes || !scan->found || !scan->finders ||
        !scan->leads)
        return 0;
    scan->planes[planes] = (vbits){0};
    scan->planes[planes + 1] = ~(vbits){0};
    for (size_t i = 0; i < nq; i++)
        chain[i] = (chain_link){.query = range->queries + i * range->code_size};
#define ORDER_LEADS(size) order_chain(chain, nq, 1 + expected_rows / 256, size)
    WITH_CODE_SIZE(lead, ORDER_LEADS)
    for (size_t i = 0; i < nq; i++) {
        uint32_t differing = list_planes(chain + i, i ? chain[i - 1].query : NULL, lead, pairs);
        chain[i].offset = i ? chain[i - 1].offset + differing : 0;
        pairs += chain[i].end - chain[i].pairs;
        scan->chained[i] = (uint32_t)((size_t)(chain[i].query - range->queries) / range->code_size);
    }
    return 1;
}

static fl_range_scan *range_new(const fl_range *range, size_t expected_rows) {
    fl_range_scan *scan = malloc(sizeof *scan);
    if (!scan) return NULL;
    *scan = (fl_range_scan){.range = *range, .limits = calloc(range->nq, sizeof(uint32_t))};
    if (scan->limits && (!range->lead_size || chain_leads(scan, expected_rows))) return scan;
    range_free(scan);
    return NULL;
}

INLINE fl_row_key row_key(const fl_range *range, size_t row) {
    return *(const fl_row_key *)(range->row_keys + row * range->key_stride);
}

/* Each query's widest radius among some rows. It is tight if they are alike in length. */
static void set_limits(fl_range_scan *scan, size_t start, size_t stop) {
    const fl_range *range = &scan->range;
    fl_row_key least = row_key(range, start);
    double most_scale = least.scale;
    for (size_t row = start + 1; range->key_stride && row < stop; row++) {
        fl_row_key key = row_key(range, row);
        least.offset = key.offset < least.offset ? key.offset : least.offset;
        least.scale = key.scale < least.scale ? key.scale : least.scale;
        most_scale = key.scale > most_scale ? key.scale : most_scale;
    }
    const double *ceilings = range->lead_size ? range->lead_ceilings : range->ceilings;
    size_t nbits = 8 * (range->lead_size ? range->lead_size : range->code_size);
    for (size_t i = 0; i < range->nq; i++) {
        fl_query_key query = range->query_keys[i];
        double sum = query.offset + least.offset;
        double key = sum * query.scale * (sum < 0 ? most_scale : least.scale);
        key = key > query.least ? key : query.least;
        uint32_t limit = scan->limits[i];
        while (limit <= nbits && key <= ceilings[limit]) limit++;
        while (limit && key > ceilings[limit - 1]) limit--;
        scan->limits[i] = limit;
    }
}

INLINE fl_pair *offer_pair(const fl_range *range, fl_pair *out, size_t query, size_t row,
                           uint32_t distance) {
    fl_query_key ours = range->query_keys[query];
    fl_row_key theirs = row_key(range, row);
    double key = (ours.offset + theirs.offset) * ours.scale * theirs.scale;
    *out = (fl_pair){(uint32_t)query, (uint32_t)row, distance};
    return out + ((key <= range->ceilings[distance]) & ((int64_t)(row - query) > range->diagonal));
}

INLINE void range_rows_sized(fl_range_scan *scan, size_t query, size_t start, size_t stop,
                             size_t bytes) {
    const fl_range *range = &scan->range;
    const uint8_t *ours = range->queries + query * bytes, *allowed = range->allowed;
    uint8_t local[128]; /* cannot alias the pairs, so it stays in registers */
    if (__builtin_constant_p(bytes) && bytes <= sizeof local) ours = memcpy(local, ours, bytes);
    size_t stride = range->code_stride;
    uint32_t limit = scan->limits[query];
    const uint8_t *code = range->codes + start * stride;
    for (size_t row = start; row < stop; row++, code += stride) {
        if (bytes >= 16) __builtin_prefetch(code + 32 * stride);
        uint32_t distance = hamming(ours, code, bytes);
        if (__builtin_expect(distance >= limit, 1)) continue;
        if (allowed && !(allowed[row / 8] >> row % 8 & 1)) continue;
        scan->out = offer_pair(range, scan->out, query, row, distance);
    }
}

static void range_rows(fl_range_scan *scan, size_t start, size_t stop) {
#define RANGE_ROWS(size) range_rows_sized(scan, query, start, stop, size)
    for (size_t query = 0; query < scan->range.nq; query++)
        WITH_ANY_CODE_SIZE(scan->range.code_size, RANGE_ROWS)
}

/* Returns how many links have survivors, which are left in found. */
INLINE size_t follow_leads(const fl_range_scan *scan, vbits allowed, int depth) {
    const chain_link *chain = scan->chain;
    const vbits *planes = scan->planes;
    const uint32_t *chained = scan->chained, *limits = scan->limits;
    vbits counter[MAX_COUNTER_PLANES] = {{0}}, *found = scan->found;
    uint32_t *finders = scan->finders;
    size_t count = 0, nq = scan->range.nq;
    add_pairs(counter, depth, planes, chain);
    for (size_t i = 0; i < nq; i++) {
        if (i) add_pairs(counter + 1, depth - 1, planes, chain + i);
        vbits below = counter_below(counter, depth, chain[i].offset + limits[chained[i]]);
        found[count] = below &= allowed;
        finders[count] = chained[i];
        count += nonzero_words(below) != 0;
    }
    return count;
}

INLINE void offer_survivors(fl_range_scan *scan, size_t count, size_t start, size_t bytes) {
    const fl_range range = scan->range;
    fl_pair *out = scan->out;
    for (size_t i = 0; i < count; i++) {
        size_t query = scan->finders[i];
        for (unsigned words = nonzero_words(scan->found[i]); words; words &= words - 1) {
            size_t word = (size_t)__builtin_ctz(words);
            for (uint64_t bits = scan->found[i][word]; bits; bits &= bits - 1) {
                size_t row = start + word * 64 + (size_t)__builtin_ctzll(bits);
                const uint8_t *code = range.codes + row * range.code_stride;
                out = offer_pair(&range, out, query, row,
                                 hamming(range.queries + query * bytes, code, bytes));
            }
        }
    }
    scan->out = out;
}

static void range_block(fl_range_scan *scan, size_t start, size_t stop) {
    const fl_range *range = &scan->range;
    size_t lead = range->lead_size, rows = stop - start, count;
    vbits allowed = ~(vbits){0};
    if (range->allowed) memcpy(&allowed, range->allowed + start / 8, (rows + 7) / 8);
    for (size_t i = rows; i < BLOCK_CODES; i++) allowed[i / 64] &= ~(1ull << i % 64);
    if (!nonzero_words(allowed)) return;
    const uint8_t *codes = range->codes + start * range->code_stride;
#define COPY_LEADS(size)              \
    for (size_t i = 0; i < rows; i++) \
    memcpy(scan->leads + i * size, codes + i * range->code_stride, size)
    WITH_CODE_SIZE(lead, COPY_LEADS)
    transpose_block(scan->leads, lead, scan->planes);
    /* The counter must tell apart every distance - limit, from -(nbits + 1) to nbits. */
    if (lead < 16) count = follow_leads(scan, allowed, 8);
    else if (lead < 32) count = follow_leads(scan, allowed, 9);
    else if (lead < 128) count = follow_leads(scan, allowed, 11);
    else count = follow_leads(scan, allowed, MAX_COUNTER_PLANES);
#define OFFER_SURVIVORS(size) offer_survivors(scan, count, start, size)
    WITH_CODE_SIZE(range->code_size, OFFER_SURVIVORS)
}

/* Scans from *start, a multiple of 8, until stop or until there are enough pairs. out has room for
   enough + nq * FL_RANGE_BLOCK. Returns their number, and moves *start on. */
static size_t range_feed(fl_range_scan *scan, size_t *start, size_t stop, fl_pair *out,
                         size_t enough) {
    size_t row = *start, class_stop = row;
    for (scan->out = out; row < stop && (size_t)(scan->out - out) < enough;) {
        if (row == class_stop)
            set_limits(scan, row, class_stop = min_size(stop, row + RANGE_CLASS_ROWS));
        size_t next = min_size(stop, row + BLOCK_CODES);
        (scan->chain ? range_block : range_rows)(scan, row, next);
        row = next;
    }
    *start = row;
    return (size_t)(scan->out - out);
}
