/* The rows that a search with a stopping rule has found, and when it has found enough.

   Unlike a beam, a pool has no width, and rows are only appended. A step reads the last block of
   keys, and of the others only their minima, so a long walk costs in proportion to its length. */

#define BLOCK 256 /* cells; a key's low bits give way to its cell in the block */

typedef struct {
    uint32_t *keys, *rows; /* as in a beam, with EXPANDED and BARRED */
    uint32_t *minima;      /* of the sealed blocks, which take no more keys */
    size_t size, capacity, sealed;
    size_t cleared; /* from `size` up to here, cells hold NO_KEY */

    /* The keys of the k best allowed rows: in order if they are few, or else as a heap. */
    union {
        uint32_t *sorted;
        uint64_t *heap;
    };
    size_t k;
    uint32_t kth;       /* LAST_KEY until there are k */
    size_t improved_at; /* the steps taken when they last changed */

    float margin;   /* the part of the rule's margins that the walk keeps */
    uint32_t limit; /* only a key below this can be among the results */
    uint32_t reach; /* a row is expanded only if its key is below this */
    uint32_t sure;  /* and below this, however long ago the k best changed */
    const fl_query *query;
    const fl_request *request;
} pool;

INLINE size_t pool_cells(size_t capacity) { return fl_round_up(capacity, BLOCK) + 2 * BLOCK; }

INLINE size_t pool_bytes(size_t capacity, size_t k) {
    size_t cells = pool_cells(capacity), words = 2 * cells + cells / BLOCK + STRIDE;
    return fl_round_up(words * sizeof(uint32_t), CACHE_LINE) + (k + LANES) * sizeof(uint64_t);
}

static pool new_pool(char *memory, size_t capacity, size_t k, const fl_query *query,
                     const fl_request *request) {
    size_t cells = pool_cells(capacity);
    pool found = {.keys = (uint32_t *)memory, .capacity = capacity, .k = k, .margin = 1};
    found.rows = found.keys + cells;
    found.minima = found.rows + cells;
    found.heap = (uint64_t *)(memory + pool_bytes(capacity, 0)) - LANES;
    if (k > MOST_SORTED)
        for (size_t i = 0; i < k; i++) found.heap[i] = LAST_KEY;
    else
        for (size_t i = 0; i < k; i += LANES) store_keys(found.sorted + i, same_keys(LAST_KEY));
    found.kth = found.limit = found.reach = found.sure = LAST_KEY;
    found.query = query, found.request = request;
    return found;
}

/* Replaces the top of a heap, which holds its highest word. */
static void sink(uint64_t *heap, size_t size, uint64_t word) {
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < size; at = child) {
        child += child + 1 < size && heap[child + 1] > heap[child];
        if (heap[child] <= word) break;
        heap[at] = heap[child];
    }
    heap[at] = word;
}

/* Above the key of this cost, in whichever cell it lies. */
INLINE uint32_t key_above(float cost) {
    return (uint32_t)min_size((key_of(cost) | (BLOCK - 1)) + 1, LAST_KEY);
}

#define LAST_THEN_FIRST(lane, unused) ((lane) + LANES - 1)

INLINE void note_key(pool *found, uint32_t key) {
    if (found->k > MOST_SORTED) {
        if (key < found->heap[0]) sink(found->heap, found->k, key);
        return;
    }
    /* Each place takes the new key or the one before it, if that is lower. No branch is taken. */
    vkey before = {0};
    for (uint32_t *at = found->sorted; at < found->sorted + found->k; at += LANES) {
        vkey keys = load_keys(at), shifted = PICK(before, keys, LAST_THEN_FIRST, 0);
        store_keys(at, lower_keys(keys, higher_keys(shifted, same_keys(key))));
        before = keys;
    }
}

/* The rule itself: how far past the k-th best estimate rows still matter. The error there is taken
   to be that of `row`, which is one of the k best. */
INLINE void set_bounds(const fl_graph *graph, pool *found, uint32_t row) {
    found->kth = found->k > MOST_SORTED ? (uint32_t)found->heap[0] : found->sorted[found->k - 1];
    if (found->kth == LAST_KEY) return;
    const fl_rule *rule = &found->request->rule;
    float scale = factors_of(graph, row)[0], offset = factors_of(graph, row)[1];
    float cost = cost_of(found->kth);
    float deviation =
        deviations(found->query, rule->error, splat(scale), splat(offset), splat(cost))[0];
    float sure = cost + found->margin * rule->walked_deviations * deviation;
    float reach =
        sure + found->margin * rule->share * separation(found->query, scale, offset, cost);
    float kept = cost + (rule->reranked_deviations + KEPT_DEVIATIONS) * deviation;
    found->sure = key_above(sure);
    found->reach = key_above(reach);
    found->limit = key_above(kept > reach ? kept : reach);
}

/* Adds the chosen rows of a group, of which those in `barred` are only for walking through. */
INLINE void pool_admit(const fl_graph *graph, pool *found, const vkey *keys, const uint32_t *rows,
                       unsigned chosen, unsigned barred, size_t taken) {
    size_t size = found->size;
    if (size + GROUP + STRIDE > found->cleared) {
        memset(found->keys + found->cleared, 0xff, BLOCK * sizeof *found->keys);
        found->cleared += BLOCK;
    }
    UNROLL_FOR (int v = 0; v < PER_PANEL; v++) {
        unsigned lanes = chosen >> v * LANES & ALL_LANES;
        vkey marks = same_keys(barred >> v * LANES) >> LANE_NUMBERS << 31;
        vkey cells = (LANE_NUMBERS + (uint32_t)size) & (BLOCK - 1);
        store_keys(found->keys + size, (compress(keys[v], lanes) & ~(BLOCK - 1u)) | cells);
        store_keys(found->rows + size, compress(load_keys(rows + v * LANES) | marks, lanes));
        size += (size_t)__builtin_popcount(lanes);
    }
    store_keys(found->keys + (found->size = size), same_keys(NO_KEY));

    unsigned nearer = keys_below(keys, GROUP, found->kth) & chosen & ~barred;
    if (!nearer) return;
    uint32_t each[GROUP], row = rows[__builtin_ctz(nearer)];
    memcpy(each, keys, sizeof each);
    for (; nearer; nearer &= nearer - 1) note_key(found, each[__builtin_ctz(nearer)]);
    found->improved_at = taken;
    set_bounds(graph, found, row);
}

/* Only a key below this can enter. A walk that must go on needs far rows to go on with. */
INLINE uint32_t pool_limit(const pool *found, size_t taken) {
    return taken < found->request->rule.least_steps ? LAST_KEY : found->limit;
}

INLINE int has_settled(const pool *found, uint32_t key, size_t taken) {
    const fl_rule *rule = &found->request->rule;
    if (taken < rule->least_steps) return key >= LAST_KEY;
    if (key >= found->reach) return 1;
    return key >= found->sure &&
           (float)taken >= rule->patience * (float)(found->improved_at + DESCENT);
}

/* Takes the best unexpanded row, unless the rule says that the walk has ended. */
INLINE uint32_t pool_next(pool *found, size_t taken) {
    for (; (found->sealed + 1) * BLOCK <= found->size; found->sealed++) {
        if (found->sealed % STRIDE == 0)
            memset(found->minima + found->sealed, 0xff, STRIDE * sizeof *found->minima);
        found->minima[found->sealed] = lowest_of(found->keys + found->sealed * BLOCK, BLOCK);
    }
    size_t block = found->sealed;
    uint32_t key = lowest_of(found->keys + block * BLOCK, found->size - block * BLOCK), older;
    if (block && (older = lowest_of(found->minima, block)) < key) {
        unsigned equal;
        for (block = 0; !(equal = true_lanes(load_keys(found->minima + block) == older));)
            block += LANES;
        key = older, block += (size_t)__builtin_ctz(equal);
    }
    if (has_settled(found, key, taken)) return NO_ROW;
    size_t cell = block * BLOCK + key % BLOCK;
    found->keys[cell] = key | EXPANDED;
    if (block < found->sealed) found->minima[block] = lowest_of(found->keys + block * BLOCK, BLOCK);
    return found->rows[cell] & ~BARRED;
}

/* Leaves the allowed rows that are still under the limit. No step may follow. */
static void pool_compact(pool *found) {
    size_t size = 0;
    for (size_t i = 0; i < found->size; i += LANES) {
        vkey keys = load_keys(found->keys + i) & LAST_KEY, rows = load_keys(found->rows + i);
        unsigned lanes = true_lanes(((vint)keys < (int32_t)found->limit) & ((vint)rows >= 0));
        lanes &= (1u << min_size(found->size - i, LANES)) - 1;
        store_keys(found->keys + size, compress(keys, lanes));
        store_keys(found->rows + size, compress(rows, lanes));
        size += (size_t)__builtin_popcount(lanes);
    }
    found->size = size;
}

/* Writes the least that each row of a compacted pool is likely to cost. See fl_bounds. */
static void write_bounds(const fl_graph *graph, pool *found, uint64_t *words) {
    const fl_rule *rule = &found->request->rule;
    store_keys(found->rows + found->size, same_keys(0));
    store_keys(found->keys + found->size, same_keys(key_of(0)));
    for (size_t i = 0; i < found->size; i += LANES) {
        vfloat scales, offsets, costs = costs_of(load_keys(found->keys + i) & ~(BLOCK - 1u));
        gather_factors(graph, found->rows + i, &scales, &offsets);
        costs -= rule->reranked_deviations *
                 deviations(found->query, rule->error, scales, offsets, costs);
        vkey bounds = sortable(costs + found->query->base);
        UNROLL_FOR (int j = 0; j < LANES; j++)
            words[i + j] = (uint64_t)bounds[j] << 32 | found->rows[i + j];
    }
}
