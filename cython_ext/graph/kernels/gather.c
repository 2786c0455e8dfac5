/* Finds every row that may be among a query's k best, by the stopping rule of pool.c. */

typedef enum { TOO_LONG, OUT_OF_ROOM, ENDED } outcome;

/* Under inner product, links lead to long rows, and a query whose best rows are short ones cannot
   follow them. Its walk is long and meets few new rows, or it leaves more of its starting rows
   among the k best than chance would. */
static int has_circled(const fl_graph *graph, const walker *walk, const pool *found, way through,
                       unsigned unbeaten_seeds) {
    if (found->query->metric != FL_IP) return 0;
    float lists = (float)walk->expanded, k = (float)found->k, count = (float)graph->count;
    /* Only the allowed share of links count, and hops read the same rows about twice as often. */
    if (through == HOPPING) lists *= (float)found->request->allowed_rows / count / 2;
    if ((float)__builtin_popcount(unbeaten_seeds) > 1 + 3 * (float)graph->entry_count * k / count)
        return 1;
    return lists > CIRCLING_LISTS + CIRCLING_LISTS_PER_K * k &&
           (float)walk->queued < CIRCLING_NEW_SHARE * (float)graph->slots * lists;
}

INLINE outcome walk_pool(const fl_graph *graph, walker *walk, measure kind, pool *found,
                         way through) {
    const fl_request *request = found->request;
    vkey keys[PER_PANEL];
    uint32_t seeds[GROUP];
    mark_hidden(graph, request, walk->visited, 1);
    unsigned chosen = visit_seeds(graph, walk, kind, LAST_KEY, keys, seeds);
    unsigned barred =
        through == UNFILTERED ? 0 : chosen & ~allowed_among(graph, request, seeds, chosen);
    pool_admit(graph, found, keys, seeds, chosen, barred, 0);
    int ended = run_walk(graph, walk, kind, NULL, after_best(0), found, through, 1);
    mark_hidden(graph, request, walk->visited, 0);
    request->work->scored += graph->entry_count + walk->queued;
    request->work->expanded += walk->expanded;
    unsigned unbeaten = keys_below(keys, GROUP, found->kth) & chosen & ~barred;
    if (has_circled(graph, walk, found, through, unbeaten)) return TOO_LONG;
    return ended && found->kth != LAST_KEY ? ENDED : TOO_LONG;
}

/* One copy of the loop for each measure would only pay without a filter. */
static outcome walk_filtered(const fl_graph *graph, walker *walk, measure kind, pool *found,
                             way through) {
    const fl_request *request = found->request;
    float share = (float)request->allowed_rows / (float)graph->count;
    float usual = USUAL_SCORED + USUAL_SCORED_PER_K * (float)found->k;
    fl_filter_expect(request->allowed,
                     (size_t)(usual * (through == HOPPING ? HOP_TESTS / share : 1)));
    return through == HOPPING ? walk_pool(graph, walk, kind, found, HOPPING)
                              : walk_pool(graph, walk, kind, found, PASSING);
}

static outcome scan_pool(const fl_graph *graph, const scorer *by, measure kind, pool *found) {
    const fl_request *request = found->request;
    lister rows = new_lister(graph, request);
    request->work->scanned += request->allowed_rows;
    for (const uint32_t *group; (group = next_group(graph, request, &rows));) {
        vkey keys[PER_PANEL];
        group_keys(graph, by, kind, group, keys);
        unsigned chosen = keys_below(keys, rows.in_group, found->limit);
        for (unsigned rest = request->hidden_count ? chosen : 0; rest; rest &= rest - 1)
            if (is_hidden(request, owner_of(graph, group[__builtin_ctz(rest)])))
                chosen &= ~(rest & -rest);
        if (!chosen) continue;
        pool_admit(graph, found, keys, group, chosen, 0, 0);
        if (found->size <= found->capacity) continue;
        pool_compact(found);
        if (2 * found->size > found->capacity) return OUT_OF_ROOM;
    }
    return ENDED;
}

/* The work, in rows scored, after which a walk gives way: none if a scan is likely to be faster. */
static size_t budget_for(const fl_graph *graph, const fl_request *request, size_t k, way through) {
    float allowed = (float)request->allowed_rows, share = allowed / (float)graph->count;
    float scan = allowed * (request->allowed ? LISTED_COST : 1) / SCORED_COST;
    float walk = fmaxf(USUAL_SCORED + USUAL_SCORED_PER_K * (float)k,
                       USUAL_SCORED_PER_STEP * (float)request->rule.least_steps);
    if (through == PASSING) walk *= 1 + PASSED_COST * (1 / share - 1);
    if (through == HOPPING) walk *= 1 + HOPPED_COST / share;
    if (request->rule.scans || share < LEAST_SHARE_TO_WALK || !(walk < scan)) return 0;
    int passes_many = through == PASSING && share < LEAST_SHARE_TO_STAY;
    float most = fmaxf(scan / 2, (passes_many ? PASSING_ALLOWANCE : WALK_ALLOWANCE) * walk);
    return (size_t)most;
}

static way first_way(const fl_graph *graph, const fl_request *request, size_t k, float share) {
    if (!request->allowed) return UNFILTERED;
    if (share >= LEAST_SHARE_TO_PASS) return PASSING;
    if (!budget_for(graph, request, k, PASSING)) return PASSING; /* no walk pays */
    return seems_clustered(graph, request) ? HOPPING : PASSING;
}

/* Tries the ways in turn: passing, then hopping, and at last a scan. */
static int gather(const fl_graph *graph, const fl_query *query, const fl_request *request,
                  fl_bounds *out) {
    size_t k = request->k > request->rule.least_k ? request->k : request->rule.least_k;
    float share = (float)request->allowed_rows / (float)graph->count;
    way through = first_way(graph, request, k, share);
    size_t budget = budget_for(graph, request, k, through);
    /* Memory for the longest search would take longer to clear than most searches take. */
    for (size_t room = FIRST_ROOM + ROOM_PER_K * k;;) {
        size_t capacity = room + walk_overshoot(graph), words = pool_cells(capacity);
        walker walk;
        if (!new_walker(&walk, graph, room, capacity, pool_bytes(capacity, k) + 8 * words))
            return FL_NO_MEMORY;
        walk.request = request, walk.budget = min_size(budget, room);
        measure kind = aim(graph, &walk.by, query, walk.weights);
        pool found = new_pool(walk.beam_memory + 8 * words, capacity, k, query, request);
        /* To pass through barred rows is to search for more than k, which needs less margin. */
        if (budget && through == PASSING) found.margin = sqrtf(share);
        if (budget && through == HOPPING && share >= LEAST_SHARE_TO_PASS) found.margin = FAR_MARGIN;
        outcome result = !budget ? scan_pool(graph, &walk.by, kind, &found)
                         : through != UNFILTERED
                             ? walk_filtered(graph, &walk, kind, &found, through)
                             : walk_pool(graph, &walk, kind, &found, UNFILTERED);
        if (result == ENDED) {
            pool_compact(&found);
            *out = (fl_bounds){(uint64_t *)walk.beam_memory, found.size, graph->owners,
                               last_row(graph)};
            write_bounds(graph, &found, out->words);
            return FL_OK;
        }
        if (result == OUT_OF_ROOM || (walk.spent > room && budget > room)) room *= ROOM_GROWTH;
        else if (through == PASSING && share >= LEAST_SHARE_TO_PASS && share < LEAST_SHARE_TO_STAY)
            budget = budget_for(graph, request, k, through = HOPPING);
        else budget = 0;
    }
}
