/* One query's k nearest rows. Distances are small integers, so a histogram replaces a heap and
   an insertion costs the same for any k. Rows arrive in ascending order; the first wins a tie. */

#define MISSING_HAMMING 2147483648.f /* faiss's INT32_MAX, as a float */

typedef struct {
    uint32_t distance, row;
} hit;

typedef struct {
    uint32_t limit; /* only a distance below this can still enter */
    uint32_t below; /* hits below the limit: always fewer than k */
    uint32_t k, size;
    uint32_t *histogram;
    hit *hits;
} topk;

INLINE size_t topk_capacity(size_t k) { return 2 * k + 16; }

static void topk_prune(topk *top) {
    uint32_t ties = top->k - top->below, kept = 0, limit = top->limit;
    for (uint32_t i = 0; i < top->size; i++) {
        hit h = top->hits[i];
        uint32_t tied = (h.distance == limit) & (ties > 0);
        top->hits[kept] = h;
        kept += (h.distance < limit) | tied;
        ties -= tied;
    }
    top->size = kept;
}

/* The first time k hits are in, the limit jumps to the worst of them and need not walk there. */
static uint32_t topk_worst(const topk *top) {
    uint32_t worst = 0;
    for (uint32_t i = 0; i < top->size; i++)
        if (top->hits[i].distance > worst) worst = top->hits[i].distance;
    return worst;
}

INLINE void topk_insert(topk *top, uint32_t distance, size_t row) {
    top->hits[top->size++] = (hit){distance, (uint32_t)row};
    top->histogram[distance]++;
    if (++top->below < top->k) return;
    if (top->size == top->k) top->limit = topk_worst(top) + 1;
    do top->below -= top->histogram[--top->limit];
    while (top->below >= top->k);
    /* Pruning only here is enough: fewer than k insertions pass between two visits. */
    if (top->size + top->k - top->below > topk_capacity(top->k)) topk_prune(top);
}

/* A counting sort by distance, which keeps the order of the rows. */
static void topk_write(topk *top, float *distances, int64_t *rows) {
    topk_prune(top);
    uint32_t best = UINT32_MAX, worst = topk_worst(top), position = 0;
    for (uint32_t i = 0; i < top->size; i++)
        if (top->hits[i].distance < best) best = top->hits[i].distance;
    for (uint32_t distance = best; distance <= worst; distance++) {
        uint32_t count = top->histogram[distance];
        top->histogram[distance] = position;
        position += count;
    }
    for (uint32_t i = 0; i < top->size; i++) {
        uint32_t at = top->histogram[top->hits[i].distance]++;
        distances[at] = (float)top->hits[i].distance;
        rows[at] = top->hits[i].row;
    }
    for (uint32_t i = top->size; i < top->k; i++) {
        distances[i] = MISSING_HAMMING;
        rows[i] = -1;
    }
}
