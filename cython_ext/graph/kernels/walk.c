/* Best-first search along the links.

   Rows wait in a queue between being found and being scored. While one group is scored, the codes
   of the next and the links of the next row to expand are on their way from memory. */

typedef struct {
    scorer by;
    const fl_request *request; /* NULL for the builder */
    int8_t *weights;
    uint64_t *visited;
    uint32_t *queue; /* every row scored, in order */
    char *beam_memory;
    size_t queued, expanded;
    size_t spent; /* the rows queued, and for a pool what the rest of its work is worth in such */
    size_t budget, capacity; /* a walk gives up past this many rows queued, or in its beam */
} walker;

/* The most that a walk visits between two looks at its budget. */
INLINE size_t walk_overshoot(const fl_graph *graph) {
    return (graph->slots + 2) * graph->slots + MOST_HOP_SEEDS + QUEUE_AHEAD + 2 * GROUP;
}

/* Returns 0 if there is no memory. The marks are all clear before and after each walk. */
static int new_walker(walker *walk, const fl_graph *graph, size_t budget, size_t capacity,
                      size_t beam) {
    size_t tables = table_bytes(graph->nbits), weights = padded_bits(graph->nbits);
    size_t queue = sizeof(uint32_t) * (budget + walk_overshoot(graph));
    size_t marks =
        (size_t)2 << (63 - __builtin_clzll(graph->count / 8 + 8)); /* with room to grow */
    uint64_t *visited = fl_scratch(FL_SCRATCH_VISITED, marks);
    char *memory = fl_scratch(FL_SCRATCH_WALK, tables + weights + beam + queue);
    if (!visited || !memory) return 0;
    *walk = (walker){
        .by.tables = (uint8_t *)memory,
        .weights = (int8_t *)memory + tables,
        .beam_memory = memory + tables + weights,
        .queue = (uint32_t *)(memory + tables + weights + beam),
        .visited = visited,
        .budget = budget,
        .capacity = capacity,
    };
    return 1;
}

static int finish_walks(void) {
    fl_scratch_done(FL_SCRATCH_WALK);
    return FL_OK;
}

/* Marks a row, and says whether it was unmarked. */
INLINE unsigned visit(uint64_t *visited, uint32_t row) {
    uint64_t before = visited[row / 64], after = before | (uint64_t)1 << row % 64;
    visited[row / 64] = after;
    return before < after;
}

/* The lanes that name rows of the graph: all, unless it is damaged. */
INLINE unsigned sound_lanes(const fl_graph *graph, vkey links) {
    return true_lanes(lower_keys(links, same_keys(last_row(graph))) == links);
}

/* Queues the unvisited ones of the first `count` links of a run. No store's address depends on a
   mark, or each test would wait for the one before it. */
INLINE uint32_t *visit_run(const fl_graph *graph, uint64_t *visited, const uint32_t *links,
                           int count, uint32_t *tail) {
    size_t fresh = 0;
    UNROLL_FOR (int i = 0; i < FL_GRAPH_RUN; i += LANES)
        if (__builtin_expect(sound_lanes(graph, load_keys(links + i)) != ALL_LANES, 0)) return tail;
#ifdef USE_AVX2 /* compilers take three instructions more for each link */
    UNROLL_FOR (int i = count; i--;) {
        uint64_t row = links[i], word = visited[row / 64];
        __asm__("btsq %2, %1\n\tadcq %0, %0" : "+r"(fresh), "+r"(word) : "r"(row) : "cc");
        visited[row / 64] = word;
    }
    fresh ^= (1u << count) - 1;
#else
    UNROLL_FOR (int i = count; i--;) fresh = 2 * fresh + visit(visited, links[i]);
#endif
    UNROLL_FOR (int i = 0; i < FL_GRAPH_RUN; i += LANES) {
        store_keys(tail, compress(load_keys(links + i), fresh >> i & ALL_LANES));
        tail += __builtin_popcountll(fresh >> i & ALL_LANES);
    }
    return tail;
}

static void forget_visits(const fl_graph *graph, walker *walk) {
    uint64_t *visited = walk->visited;
    size_t words = (graph->count + 63) / 64, count = walk->queued;
    if (words < WORDS_PER_MARK * count) memset(visited, 0, words * sizeof *visited);
    else
        for (size_t i = 0; i < count; i++) visited[walk->queue[i] / 64] = 0;
}

/* Scores the entries. Lane i keeps the best of entries i, i + GROUP, i + 2 GROUP and so on. */
INLINE void best_entries(const fl_graph *graph, const scorer *by, measure kind, vkey *lowest,
                         uint32_t *seeds) {
    fl_graph copies = *graph;
    copies.codes = graph->entry_codes, copies.factors = graph->entry_factors;
    copies.factor_stride = sizeof(fl_factors);
    uint32_t spare[GROUP], numbers[GROUP];
    UNROLL_FOR (int v = 0; v < PER_PANEL; v++) lowest[v] = same_keys(LAST_KEY);
    memset(seeds, 0, GROUP * sizeof *seeds);
    for (size_t at = 0; at < graph->entry_count; at += GROUP) {
        const uint32_t *rows = whole_group(graph->entries + at, graph->entry_count - at, spare);
        UNROLL_FOR (int i = 0; i < GROUP; i += LANES)
            store_keys(numbers + i, lower_keys(LANE_NUMBERS + (uint32_t)(at + i),
                                               same_keys((uint32_t)graph->entry_count - 1)));
        vkey keys[PER_PANEL];
        group_keys(&copies, by, kind, numbers, keys);
        UNROLL_FOR (int v = 0; v < PER_PANEL; v++) {
            uint32_t *lanes = seeds + v * LANES;
            store_keys(lanes, select_keys((vint)keys[v] < (vint)lowest[v],
                                          load_keys(rows + v * LANES), load_keys(lanes)));
            lowest[v] = lower_keys(lowest[v], keys[v]);
        }
    }
}

/* Queues the best entries that are below a limit, and returns their lanes. */
INLINE unsigned visit_seeds(const fl_graph *graph, walker *walk, measure kind, uint32_t limit,
                            vkey *keys, uint32_t *seeds) {
    if (walk->request && walk->request->start) {
        for (int i = 0; i < GROUP; i++) seeds[i] = place_of(graph, (size_t)*walk->request->start);
        group_keys(graph, &walk->by, kind, seeds, keys);
    } else {
        best_entries(graph, &walk->by, kind, keys, seeds);
    }
    unsigned chosen = keys_below(keys, GROUP, limit);
    walk->queued = 0;
    for (int i = 0; i < GROUP; i++) {
        if (chosen >> i & 1 && visit(walk->visited, seeds[i]))
            walk->queue[walk->queued++] = seeds[i];
        else chosen &= ~(1u << i);
    }
    return chosen;
}

INLINE beam start_walk(const fl_graph *graph, walker *walk, measure kind, size_t width,
                       way through) {
    beam best = new_beam(walk->beam_memory, walk->capacity, width);
    vkey keys[PER_PANEL];
    uint32_t seeds[GROUP];
    unsigned chosen = visit_seeds(graph, walk, kind, best.limit, keys, seeds);
    best.filtered = through == PASSING;
    admit(&best, keys, seeds, chosen, barred_among(graph, walk->request, through, seeds, chosen));
    return best;
}

/* When a walk ends: once `least` rows are better than any that it has not expanded, and `k` of them
   are clearly nearer. So queries whose neighbours hardly stand out get the longer walks. */
typedef struct {
    size_t least, k;
    float rise; /* clearly nearer: by the share rise / (rise + sqrt(steps taken)) of the distance */
    float base; /* a cost plus this is a squared distance */
    float blur; /* below this distance, the codes' noise outweighs that share */
} ending;

INLINE ending after_best(size_t count) { return (ending){count, count, 0, 0, 0}; }

INLINE int has_ended(const beam *best, ending end, uint32_t key, size_t taken, int filtered) {
    if (taken < end.least) return 0;
    if (end.rise) {
        float cost = cost_of(key), distance = fabsf(cost + end.base);
        if (distance < end.blur) distance = sqrtf(distance) * sqrtf(end.blur);
        cost -= distance * (end.rise / (end.rise + sqrtf((float)taken)));
        if (rank_of(best, key_of(cost), filtered) < end.k) return 0;
    }
    return rank_of(best, key, filtered) >= end.least;
}

/* Takes the best unexpanded row, unless the walk has ended. */
INLINE uint32_t next_to_expand(beam *best, size_t taken, ending end, way through) {
    uint32_t key = lowest_of(best->keys, best->size);
    if (key & EXPANDED || has_ended(best, end, key, taken, through == PASSING)) return NO_ROW;
    best->keys[key & best->cell_bits] = key | EXPANDED;
    return best->rows[key & best->cell_bits] & ~BARRED;
}

/* Prefetches the next few rows of the queue. It reads past the tail, where rows must stand too. */
INLINE uint32_t *fetch(const fl_graph *graph, uint32_t *fetched, uint32_t *tail, int count) {
    prefetch_rows(graph, fetched, count);
    return fetched + count < tail ? fetched + count : tail;
}

INLINE uint32_t *visit_list(const fl_graph *graph, uint64_t *visited, uint32_t row,
                            int follows_ring, uint32_t *tail) {
    const uint32_t *run = links_of(graph, row), *last = run + graph->slots - FL_GRAPH_RUN;
    for (; run < last; run += FL_GRAPH_RUN)
        tail = visit_run(graph, visited, run, FL_GRAPH_RUN, tail);
    return visit_run(graph, visited, run, FL_GRAPH_RUN - !follows_ring, tail);
}

/* Copies a row's links without the padding, and returns their end. */
INLINE uint32_t *copy_links(const fl_graph *graph, uint32_t row, uint32_t *end) {
    const uint32_t *links = links_of(graph, row);
    for (size_t i = 0; i < graph->slots; i += LANES) {
        vkey run = load_keys(links + i);
        unsigned used = true_lanes(run != row) & sound_lanes(graph, run);
        store_keys(end, compress(run, used));
        end += __builtin_popcount(used);
    }
    return end;
}

typedef struct {
    size_t lists;                /* of barred rows that were read */
    size_t starved;              /* hops that saw few allowed rows */
    size_t links, allowed_links; /* of the rows that were expanded */
} hops;

/* Queues a row's allowed links, and then those of its barred links, until it has seen a list's
   worth. */
static uint32_t *hop(const fl_graph *graph, const fl_request *request, uint64_t *visited,
                     uint32_t row, uint32_t *tail, hops *done) {
    uint32_t links[FL_GRAPH_MAX_SLOTS + LANES], barred[FL_GRAPH_MAX_SLOTS + 1];
    size_t count = (size_t)(copy_links(graph, row, links) - links), waiting = 0, read = 0;
    size_t seen = keep_allowed(graph, request, links, count, tail);
    done->links += count, done->allowed_links += seen;
    tail[seen] = row;
    for (size_t i = 0, j = 0; i < count; i++) {
        size_t is_allowed = links[i] == tail[j];
        barred[waiting] = links[i];
        waiting += !is_allowed, j += is_allowed;
    }
    while (seen < HOP_SEEN && read < waiting) {
        /* As many lists as should be enough, so that their cache misses overlap. */
        size_t more = min_size(waiting - read, (HOP_SEEN - seen) * (read + 1) / (seen + 1) + 1);
        for (size_t i = 0; i < more; i++) prefetch_links(graph, barred[read + i]);
        uint32_t *end = tail + seen;
        for (size_t i = 0; i < more; i++) end = copy_links(graph, barred[read++], end);
        seen += keep_allowed(graph, request, tail + seen, (size_t)(end - tail) - seen, tail + seen);
    }
    done->lists += read, done->starved += seen < HOP_SEEN / STARVED_DIVISOR;
    for (const uint32_t *at = tail, *end = tail + seen; at < end; at++)
        tail += visit(visited, *tail = *at);
    return tail;
}

/* Whether allowed rows link to each other far more than chance would have it. */
INLINE int is_clustered(const fl_graph *graph, const fl_request *request, const hops *done) {
    float by_chance = (float)done->links * (float)request->allowed_rows / (float)graph->count;
    return (float)done->allowed_links > CLUSTERED_LINKS * by_chance + (float)graph->slots;
}

/* The same, judged by some rows from all over the graph before any walk. */
static int seems_clustered(const fl_graph *graph, const fl_request *request) {
    uint32_t places[MOST_PROBES], links[FL_GRAPH_MAX_SLOTS + LANES];
    size_t probes = min_size(MOST_PROBES, PROBED_LISTS * graph->count / request->allowed_rows);
    for (size_t i = 0; i < probes; i++) places[i] = (uint32_t)(i * graph->count / probes);
    size_t count = keep_allowed(graph, request, places, probes, places);
    hops read = {0};
    for (size_t i = 0; i < count; i++) prefetch_links(graph, places[i]);
    for (size_t i = 0; i < count; i++) {
        size_t length = (size_t)(copy_links(graph, places[i], links) - links);
        read.links += length;
        read.allowed_links += keep_allowed(graph, request, links, length, links);
    }
    return !count || is_clustered(graph, request, &read);
}

/* Queues allowed rows from all over the graph, since they may lie in regions far from the query. */
static uint32_t *seed_hops(const fl_graph *graph, const fl_request *request, uint64_t *visited,
                           uint32_t *tail) {
    size_t step = request->allowed_rows / HOP_SEEDS | 1;
    uint32_t places[32], *end = tail + MOST_HOP_SEEDS - 32;
    for (size_t place = step / 2; place < graph->count && tail < end;) {
        size_t count = 0;
        for (; count < 32 && place < graph->count; place += step) places[count++] = (uint32_t)place;
        count = keep_allowed(graph, request, places, count, places);
        for (size_t i = 0; i < count; i++) tail += visit(visited, *tail = places[i]);
    }
    return tail;
}

/* Fills either a beam, until `end`, or else a pool. Returns whether it kept within its limits. */
INLINE int run_walk(const fl_graph *shared, walker *walk, measure kind, beam *best, ending end,
                    pool *found, way through, int follows_ring) {
    /* Local copies cannot alias what the walk writes. */
    const fl_graph local = *shared, *graph = &local;
    const scorer by = walk->by;
    const fl_request *request = walk->request;
    uint64_t *visited = walk->visited;
    uint32_t *head = walk->queue + walk->queued, *tail = head, *fetched = head;
    uint32_t next[LISTS_AHEAD], row; /* rows taken, and not yet expanded */
    size_t taken = 0, expanded = 0;
    hops hopped = {0};
    int ended = 0;
#define TAKE() (best ? next_to_expand(best, taken, end, through) : pool_next(found, taken))
#define SPENT() \
    ((size_t)(tail - walk->queue) + (best ? 0 : SPENT_PER_LIST * (expanded + hopped.lists)))
    if (through == HOPPING) tail = seed_hops(graph, request, visited, tail);
    while (SPENT() <= walk->budget && (!best || best->size <= walk->capacity)) {
        while (tail - head < (expanded < DESCENT ? 1 : QUEUE_AHEAD)) {
            if (taken > expanded) row = next[expanded % LISTS_AHEAD];
            else if ((row = TAKE()) != NO_ROW) taken++;
            else break;
            expanded++;
            if (fetched + LONG_FETCH <= tail) fetched = fetch(graph, fetched, tail, LONG_FETCH);
            if (through == HOPPING) tail = hop(graph, request, visited, row, tail, &hopped);
            else tail = visit_list(graph, visited, row, follows_ring, tail);
        }
        if ((ended = head == tail)) break;
        if (through == HOPPING && found && is_clustered(graph, request, &hopped))
            found->margin = fmaxf(found->margin, CLUSTERED_MARGIN);
        while (expanded >= DESCENT && taken < expanded + LISTS_AHEAD && (row = TAKE()) != NO_ROW) {
            prefetch_links(graph, next[taken++ % LISTS_AHEAD] = row);
            __builtin_prefetch(graph->owners + row); /* it is likely to be among the results */
        }

        for (int i = 0; i < GROUP; i += LANES) store_keys(tail + i, same_keys(*head));
        while (fetched < head + GROUP && fetched < tail)
            fetched = fetch(graph, fetched, tail, SHORT_FETCH);
        fetched = fetch(graph, fetched, tail, LONG_FETCH);
        if (through == PASSING && graph->count > CACHED_PLACES) {
            const uint32_t *ahead = head + 2 * GROUP <= tail ? head + GROUP : head;
            UNROLL_FOR (int i = 0; i < GROUP; i++) __builtin_prefetch(graph->owners + ahead[i]);
        }
        vkey keys[PER_PANEL];
        if (through != UNFILTERED) group_keys(graph, &by, kind, head, keys);
        else inline_keys(graph, &by, kind, head, keys);
        fetched = fetch(graph, fetched, tail, SHORT_FETCH);
        uint32_t limit = best ? best->limit : pool_limit(found, taken);
        unsigned chosen = keys_below(keys, (size_t)(tail - head), limit);
        unsigned barred = barred_among(graph, request, through, head, chosen);
        if (best) admit(best, keys, head, chosen, barred);
        else if (chosen) pool_admit(graph, found, keys, head, chosen, barred, taken);
        head = head + GROUP < tail ? head + GROUP : tail;
    }
    walk->queued = (size_t)(tail - walk->queue);
    walk->expanded = expanded + hopped.lists;
    walk->spent = SPENT();
    forget_visits(graph, walk);
    /* Where allowed rows are too sparse to find each other, a scan must. */
    return ended && 2 * hopped.starved <= expanded;
}
