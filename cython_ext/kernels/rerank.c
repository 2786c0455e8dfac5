/* Scores one query's candidates and keeps the best k. Ties go to the lower row. */

#define PREFETCH_AHEAD_BYTES 2048
#define TOUCHED_ROWS 8

/* Writes the k smallest keys in order, each score times sign, and pads with the worst score. */
static void write_best(uint64_t *keys, size_t count, fl_shortlist list, float sign) {
    count = keep_lowest(keys, count, list.k, 1);
    for (size_t i = 0; i < list.k; i++) {
        list.distances[i] = sign * (i < count ? key_score(keys[i]) : FLT_MAX) + 0.f;
        list.rows[i] = i < count ? (int64_t)(uint32_t)keys[i] : -1;
    }
}

static size_t gather_candidates(fl_shortlist list, uint64_t *keys) {
    size_t count = 0;
    for (size_t i = 0; i < list.count; i++) {
        int64_t row = list.candidates[i];
        if (row >= 0) keys[count++] = (uint64_t)row;
    }
    return count;
}

INLINE const char *vector_at(const fl_vectors *vectors, size_t row) {
    size_t slot = vectors->slots ? (size_t)vectors->slots[row] : row;
    if (slot < vectors->head_rows) return (const char *)vectors->head + slot * vectors->row_bytes;
    return (const char *)vectors->tail + (slot - vectors->head_rows) * vectors->row_bytes;
}

INLINE void compare_panel(vfloat *acc, const float *query, const char *row, int half, int similarity) {
    UNROLL for (int v = 0; v < PER_PANEL; v++) {
        vfloat a = load(query + v * LANES);
        vfloat b = half ? load_halves(row + 2 * v * LANES) : load((const float *)row + v * LANES);
        acc[v] += similarity ? a * b : (a - b) * (a - b);
    }
}

/* query is padded with zeros to whole panels. upcoming is fetched at the pace that row is read. */
INLINE float compare(const float *query, const char *row, const char *upcoming, size_t d, int half,
                     int similarity) {
    vfloat acc[PER_PANEL] = {{0}};
    size_t i = 0, item = half ? 2 : 4;
    for (; i + FL_PANEL <= d; i += FL_PANEL) {
        __builtin_prefetch(upcoming + i * item);
        compare_panel(acc, query + i, row + i * item, half, similarity);
    }
    __builtin_prefetch(upcoming + d * item - 1);
    if (i < d) {
        float tail[FL_PANEL] = {0};
        memcpy(tail, row + i * item, (d - i) * item);
        compare_panel(acc, query + i, (const char *)tail, half, similarity);
    }
    return similarity ? -sum_panel(acc) : sum_panel(acc);
}

INLINE void score_vectors(uint64_t *keys, size_t count, const float *query, size_t d,
                          const fl_vectors *vectors, int half, int similarity) {
    size_t ahead = 1 + PREFETCH_AHEAD_BYTES / vectors->row_bytes;
    for (size_t i = 0, touched = 0; i < count; i++) {
        /* Finding a row's page stalls the CPU, but it can look for several pages at once. */
        for (size_t stop = i % TOUCHED_ROWS ? 0 : min_size(i + 3 * TOUCHED_ROWS, count);
             touched < stop; touched++) {
            __builtin_prefetch(vector_at(vectors, keys[touched]));
            __builtin_prefetch(vector_at(vectors, keys[touched]) + vectors->row_bytes - 1);
        }
        const char *upcoming = vector_at(vectors, keys[min_size(i + ahead, count - 1)]);
        const char *row = vector_at(vectors, keys[i]);
        keys[i] = rank_key(compare(query, row, upcoming, d, half, similarity), (int64_t)keys[i]);
    }
}

static int rerank_vectors(fl_shortlist list, const fl_query *query, size_t d,
                          const fl_vectors *vectors, int similarity) {
    size_t padded = fl_round_up(d, FL_PANEL);
    float *x = fl_scratch(FL_SCRATCH_KERNEL, padded * sizeof(float) + list.count * sizeof(uint64_t));
    if (!x) return FL_NO_MEMORY;
    uint64_t *keys = (uint64_t *)(x + padded);
    size_t count = gather_candidates(list, keys);
    memcpy(x, query->vector, d * sizeof(float));
    memset(x + d, 0, (padded - d) * sizeof(float));
    int half = vectors->row_bytes == 2 * d;
    if (half && similarity) score_vectors(keys, count, x, d, vectors, 1, 1);
    else if (half) score_vectors(keys, count, x, d, vectors, 1, 0);
    else if (similarity) score_vectors(keys, count, x, d, vectors, 0, 1);
    else score_vectors(keys, count, x, d, vectors, 0, 0);
    write_best(keys, count, list, similarity ? -1.f : 1.f);
    fl_scratch_done(FL_SCRATCH_KERNEL);
    return FL_OK;
}

#define LANE_BIT(lane, first) (1 << ((lane) + (first)))

INLINE void weigh_panel(vfloat *acc, const float *weights, int32_t differing) {
    UNROLL for (int v = 0; v < PER_PANEL; v++) {
        vint bit = {EACH_LANE(LANE_BIT, v * LANES)};
        acc[v] += (vfloat)((vint)load(weights + v * LANES) & ((differing & bit) == bit));
    }
}

/* The sum of the weights over the bits where two codes differ. */
INLINE float weigh_differences(const float *weights, const uint8_t *a, const uint8_t *b, size_t bytes) {
    vfloat acc[PER_PANEL] = {{0}};
    size_t i = 0;
    for (; i + 2 <= bytes; i += 2)
        weigh_panel(acc, weights + 8 * i, (a[i] | a[i + 1] << 8) ^ (b[i] | b[i + 1] << 8));
    if (i < bytes) weigh_panel(acc, weights + 8 * i, a[i] ^ b[i]);
    return sum_panel(acc);
}

INLINE int rerank_codes(fl_shortlist list, const fl_query *query, size_t nbits,
                        const fl_code_rows *codes, int with_lengths) {
    size_t padded = fl_round_up(nbits, FL_PANEL), bytes = (nbits + 7) / 8;
    float *weights = fl_scratch(FL_SCRATCH_KERNEL, padded * sizeof(float) + list.count * sizeof(uint64_t));
    if (!weights) return FL_NO_MEMORY;
    uint64_t *keys = (uint64_t *)(weights + padded);
    for (size_t bit = 0; bit < nbits; bit++) weights[bit] = fabsf(query->margins[bit]);
    memset(weights + nbits, 0, (padded - nbits) * sizeof(float));
    float total = with_lengths ? (float)two_sums(weights, NULL, padded).product : 0;
    size_t count = gather_candidates(list, keys);
    for (size_t i = 0; i < count; i++) {
        prefetch(fl_code_of(codes, keys[min_size(i + 8, count - 1)]), min_size(bytes, 256));
        float score = weigh_differences(weights, query->code, fl_code_of(codes, keys[i]), bytes);
        if (with_lengths) score = fl_cost(query, *fl_factors_of(codes, keys[i]), total - 2 * score);
        keys[i] = rank_key(score, (int64_t)keys[i]);
    }
    if (with_lengths) write_estimates(keys, count, query, list.k, 1, list.distances, list.rows);
    else write_best(keys, count, list, 1.f);
    fl_scratch_done(FL_SCRATCH_KERNEL);
    return FL_OK;
}

static int rerank_margins(fl_shortlist list, const fl_query *query, size_t nbits,
                          const fl_code_rows *codes) {
    return rerank_codes(list, query, nbits, codes, 0);
}

static int rerank_estimates(fl_shortlist list, const fl_query *query, size_t nbits,
                            const fl_code_rows *codes) {
    return rerank_codes(list, query, nbits, codes, 1);
}
