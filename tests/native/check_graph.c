/* Builds, searches and thins out graphs of odd sizes, in exactly sized heap blocks so that
   sanitizers see any overrun. Returns a digest of all links and results, as check_kernels.c does.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "graph/graph.h"
#include "kernels.h"

#define CHECK(condition) \
    if (!(condition)) exit(printf("graph, line %d: %s\n", __LINE__, #condition) > 0)
#define BATCH 37
#define WANTED 5

static const fl_kernels *level;
static const fl_graph_kernels *k;
static uint64_t state, digest;

static uint32_t draw(void) { return (state = state * 6364136223846793005u + 1) >> 33; }
static void absorb(uint64_t value) { digest = (digest ^ value) * 1099511628211u; }
static int bit_at(const uint8_t *bits, size_t bit) { return bits[bit / 8] >> bit % 8 & 1; }
static uint32_t *list(const fl_graph *graph, size_t row) {
    return graph->links + row * graph->slots;
}

static size_t differing(const uint8_t *a, const uint8_t *b, size_t nbits) {
    size_t count = 0;
    for (size_t bit = 0; bit < nbits; bit++) count += bit_at(a, bit) != bit_at(b, bit);
    return count;
}

/* Each row is an earlier one with some bits flipped, or an exact copy. */
static void fill(fl_graph *graph, int with_factors) {
    size_t n = graph->count, stride = graph->code_stride;
    uint8_t *codes = calloc(n, stride);
    float *factors = with_factors ? malloc(2 * n * sizeof(float)) : NULL;
    graph->links = malloc(n * graph->slots * sizeof(uint32_t));
    for (size_t row = 0; row < n; row++) {
        if (row) memcpy(codes + row * stride, codes + draw() % row * stride, stride);
        for (size_t flips = row % 9 ? 1 + graph->nbits / 12 : 0; flips--;) {
            size_t bit = draw() % graph->nbits;
            codes[row * stride + bit / 8] ^= (uint8_t)(1 << bit % 8);
        }
        if (factors)
            factors[2 * row] = (float)(draw() % 3) / 16, factors[2 * row + 1] = (float)(draw() % 2);
        for (size_t i = 0; i < graph->slots; i++) list(graph, row)[i] = (uint32_t)row;
    }
    graph->codes = codes, graph->factors = (const uint8_t *)factors;
}

static void link_all(fl_graph *graph, const uint32_t *rows) {
    size_t n = graph->count, landmark_count = 0;
    uint16_t *in_links = calloc(n, 2);
    uint32_t *landmarks = malloc(3 * sizeof(uint32_t));
    for (size_t start = 0; start < n; start += BATCH) {
        size_t count = n - start < BATCH ? n - start : BATCH;
        fl_graph_batch batch = {rows + start,      count,
                                start % 2,         malloc(4 * count * graph->slots),
                                malloc(4 * count), in_links};
        graph->entry_count = start < 21 ? start : 21;
        CHECK(k->choose_links(graph, batch, 0, count, 19) == FL_OK);
        k->attach(graph, batch);
        uint32_t *log = malloc(4 * count * graph->slots * graph->slots);
        for (size_t part = 0; part < 2; part++)
            k->count_links(batch, log, k->link_back(graph, batch, part, 2, log));
        free(log);
        absorb(landmark_count = k->add_landmarks(graph, batch, landmarks, landmark_count, 3));
        CHECK(k->nearest_entries(graph, batch.rows, count, batch.chosen) == FL_OK);
        absorb(batch.chosen[0]);
        free(batch.chosen), free(batch.islands);
    }
    free(in_links), free(landmarks);
}

/* Every pick but a far one is as near as any member that was not picked before it. */
static void check_picks(const fl_graph *graph, const uint32_t *rows) {
    size_t n = graph->count, size = n < FL_GROUP_ROWS ? n : FL_GROUP_ROWS,
           stride = graph->code_stride;
    uint32_t *turns = malloc(4 * size), *picked = malloc(4 * size * FL_GROUP_TURNS * 2);
    for (size_t i = 0; i < size; i++) turns[i] = draw() % FL_GROUP_TURNS;
    fl_group group = {graph->codes, graph->nbits, stride, rows, rows, size, size, 2, picked, turns};
    CHECK(level->nearest_in_group(&group) == FL_OK);
    for (size_t i = 0; i < size; i++) {
        const uint32_t *picks = picked + 2 * (i * FL_GROUP_TURNS + turns[i]);
        CHECK(picks[0] < size && picks[1] < size && (picks[0] != i || size == 1));
        absorb(picks[0]), absorb(picks[1]);
        const uint8_t *own = graph->codes + i * stride;
        size_t best = differing(own, graph->codes + picks[0] * stride, graph->nbits);
        for (size_t j = 0; i % 40 == 0 && j < size; j++)
            CHECK(j == i || differing(own, graph->codes + j * stride, graph->nbits) >= best);
    }
    free(turns), free(picked);
}

static int score_by_number(void *owner, const fl_query *query, uint64_t *keys, size_t count) {
    (void)owner, (void)query;
    for (size_t i = 0; i < count; i++) keys[i] |= keys[i] % 97 << 48;
    return FL_OK;
}

/* Takes the graph's lists as rough ones. Only the first two rows stay in the ring. */
static void relink_in_bulk(const fl_graph *graph, const uint32_t *rows) {
    size_t n = graph->count, wanted = graph->max_links;
    fl_graph_batch batch = {rows, n, 0, malloc(4 * n * wanted), malloc(4 * n), NULL};
    fl_graph_vectors vectors = {n % 2 ? batch.islands : NULL, 1, {score_by_number, NULL, 0}};
    uint8_t *lengths = calloc(n, 1);
    CHECK(k->choose_nearby(graph, batch, wanted, vectors) == FL_OK);
    for (size_t i = 0; i < n * graph->slots; i++) graph->links[i] = (uint32_t)(i / graph->slots);
    for (size_t rank = 0; rank < wanted; rank++) {
        k->add_links(graph, (fl_graph_offers){rows, batch.chosen + rank, 1, wanted, n}, 0, n,
                     lengths);
        k->add_links(graph, (fl_graph_offers){batch.chosen + rank, rows, wanted, 1, n}, 0, n,
                     lengths);
    }
    list(graph, 0)[graph->slots - 1] = 1, list(graph, 1)[graph->slots - 1] = 0;
    k->join_ring(graph, rows, n, 0);
    free(batch.chosen), free(batch.islands), free(lengths);
}

/* The ring passes once through the rows that are not gone, and no link leads to a gone row. */
static void check_links(const fl_graph *graph, const uint8_t *gone, size_t present) {
    uint32_t row = 0;
    for (size_t step = 1; step <= present; step++) {
        for (size_t i = 0; i < graph->slots; i++) {
            CHECK(list(graph, row)[i] < graph->count && !bit_at(gone, list(graph, row)[i]));
            absorb(list(graph, row)[i]);
        }
        row = list(graph, row)[graph->slots - 1];
        CHECK((row == 0) == (step == present));
    }
}

/* With a stopping rule, it gathers enough rows, each allowed and each once. */
static void check_gather(const fl_graph *graph, const fl_query *query, fl_request request,
                         const uint8_t *allowed, size_t allowed_rows) {
    uint8_t *seen = calloc(graph->count, 1);
    fl_bounds found;
    request.rule = (fl_rule){0.05f, 0.1f, 0.5f, 1.5f, 4, 4, 40, 0};
    CHECK(k->gather(graph, query, &request, &found) == FL_OK);
    CHECK(found.count >= (allowed_rows < WANTED ? allowed_rows : WANTED));
    for (size_t i = 0; i < found.count; i++) {
        uint32_t row = found.owners[(uint32_t)found.words[i]];
        CHECK(!seen[row]++ && (!allowed || bit_at(allowed, row)));
    }
    absorb(found.count);
    free(seen);
}

static void check_search(const fl_graph *graph, int variant, const uint8_t *allowed,
                         size_t allowed_rows) {
    size_t nbits = graph->nbits, effort = variant % 2 ? 3 : graph->count;
    uint8_t *code = malloc((nbits + 7) / 8);
    float *margins = malloc(nbits * sizeof(float)), *distances = malloc(WANTED * sizeof(float));
    int64_t *rows = malloc(WANTED * sizeof(int64_t));
    memcpy(code, graph->codes + draw() % graph->count * graph->code_stride, (nbits + 7) / 8);
    for (size_t bit = 0; bit < nbits; bit++)
        margins[bit] = (float)(draw() % 99) * (bit_at(code, bit) ? 1 : -1);
    fl_query query = {code, variant > 1 ? margins : NULL, variant > 3 ? margins : NULL,
                      .gain = 0.01f, .reach = 1};
    fl_work work = {0};
    /* As a bitmap, or as a test of it whose count of allowed rows is a poor guess. */
    int is_test = allowed && draw() % 2;
    fl_test test = {FL_IN_BITS,          0, 1, .span = graph->count - 1, .table = allowed,
                    .bound = FL_UNLISTED};
    fl_filter filter = {.rows = graph->count, .most = is_test ? graph->count : allowed_rows};
    if (is_test) filter.tests = &test;
    else filter.bits = allowed;
    size_t guess = is_test ? draw() % (graph->count + 1) : allowed_rows;
    fl_request request = {WANTED, WANTED, effort, allowed ? &filter : NULL, guess, .work = &work};
    CHECK(k->find(graph, &query, &request, distances, rows) == FL_OK);
    absorb(work.scored);
    for (size_t i = 0; i < WANTED; i++) {
        absorb((uint64_t)rows[i]);
        CHECK((rows[i] >= 0) == (i < allowed_rows));
        if (rows[i] < 0) continue;
        CHECK(!allowed || bit_at(allowed, (size_t)rows[i]));
        CHECK(distances[i] ==
              (float)differing(code, graph->codes + (size_t)rows[i] * graph->code_stride, nbits));
    }
    for (size_t row = 0; !variant && row < graph->count;
         row++) /* a scan by Hamming distance is exact */
        if (!allowed || bit_at(allowed, row))
            CHECK((float)differing(code, graph->codes + row * graph->code_stride, nbits) >=
                  distances[0]);
    if (variant > 1 && graph->factors) check_gather(graph, &query, request, allowed, allowed_rows);
    fl_filter_free(&filter);
    free(code), free(margins), free(distances), free(rows);
}

/* Overwrites one word in so many, with rows near the last, NaN, infinity and anything else. */
static void damage(void *memory, size_t words, size_t n, uint32_t one_in) {
    static const uint32_t odd[] = {0, 0x7fffffff, 0x80000000, 0xffffffff, 0x7f800000, 0xffc00000};
    uint32_t kind = draw() % 4, same = odd[draw() % 6];
    for (size_t i = 0; memory && i < words; i++) {
        uint32_t word = kind == 0 ? same : kind == 1 ? odd[draw() % 6] : draw();
        word = kind == 2 ? word % (uint32_t)(n + 2) : word * (kind == 3 ? 3 : 1);
        if (draw() % one_in == 0) memcpy((char *)memory + 4 * i, &word, 4);
    }
}

/* Whatever a graph's arrays hold, a search ends, stays within them and names only rows. */
static void check_damaged(const fl_graph *sound, const uint8_t *bits, size_t allowed_rows) {
    fl_graph graph = *sound;
    size_t n = graph.count, nbits = graph.nbits;
    const void *from[] = {graph.links, graph.places, graph.owners, graph.codes, graph.factors};
    size_t words[] = {n * graph.slots, n, n, n * graph.code_stride / 4, 2 * n};
    void *parts[5];
    for (int i = 0; i < 5; i++) {
        parts[i] = from[i] ? memcpy(malloc(4 * words[i]), from[i], 4 * words[i]) : NULL;
        if (draw() % 2) damage(parts[i], words[i], n, draw() % 2 ? 1 : 20);
    }
    graph.links = parts[0], graph.places = parts[1], graph.owners = parts[2];
    graph.entry_codes = graph.codes = parts[3], graph.entry_factors = graph.factors = parts[4];
    float *margins = malloc(nbits * sizeof(float)), distances[WANTED];
    for (size_t bit = 0; bit < nbits; bit++) margins[bit] = (float)(draw() % 99) - 49;
    fl_query query = {sound->codes, margins, margins, .gain = 0.01f, .reach = 1, .unit = 1};
    fl_filter filter = {.rows = n, .most = allowed_rows, .bits = bits};
    fl_work work = {0};
    int64_t rows[WANTED], hidden = draw() % n;
    for (int variant = 0; variant < 4; variant++) {
        fl_request request = {.k = 1,
                              .count = WANTED,
                              .effort = 3,
                              .reranked = variant / 2,
                              .allowed = variant % 2 ? &filter : NULL,
                              .allowed_rows = variant % 2 ? allowed_rows : n,
                              .hidden = &hidden,
                              .hidden_count = 1,
                              .work = &work};
        CHECK(k->find(&graph, &query, &request, distances, rows) == FL_OK);
        for (size_t i = 0; i < WANTED; i++) CHECK(rows[i] >= -1 && rows[i] < (int64_t)n);
        if (!graph.factors) continue;
        fl_bounds bounds;
        request.rule = (fl_rule){0.1f, 0.1f, 0.5f, 1, 3, 4, 20, variant / 2};
        CHECK(k->gather(&graph, &query, &request, &bounds) == FL_OK);
        for (size_t i = 0; i < bounds.count; i++) CHECK((uint32_t)bounds.words[i] < n);
    }
    for (int i = 0; i < 5; i++) free(parts[i]);
    free(margins);
}

static void check_one_graph(size_t n, size_t nbits, size_t max_links, int lengths) {
    uint32_t *rows = malloc(n * sizeof(uint32_t));
    for (size_t row = 0; row < n; row++) rows[row] = (uint32_t)row;
    fl_graph graph = {
        .count = n,
        .nbits = nbits,
        .code_stride = fl_round_up((nbits + 7) / 8, (nbits > 256 ? 2 : 1) * FL_GRAPH_COLUMN),
        .factor_stride = 8,
        .inner_product = lengths == 2,
        .slots = fl_round_up(max_links + 1, FL_GRAPH_RUN),
        .max_links = max_links,
        .entries = rows,
        .places = rows,
        .owners = rows,
    };
    uint8_t *gone = calloc((n + 7) / 8, 1), *kept = calloc((n + 7) / 8, 1);
    uint8_t *last = calloc((n + 7) / 8, 1);
    last[(n - 1) / 8] = (uint8_t)(1 << (n - 1) % 8);
    fill(&graph, lengths);
    graph.entry_codes = graph.codes, graph.entry_factors = graph.factors; /* the first rows */
    link_all(&graph, rows);
    check_links(&graph, gone, n);
    if (nbits <= FL_GROUP_BITS) check_picks(&graph, rows);
    if (n > 2 && n < 1000) relink_in_bulk(&graph, rows);
    check_links(&graph, gone, n);

    uint32_t *others = malloc(n * sizeof(uint32_t));
    size_t count = 0;
    for (size_t row = 0; row < n; row++) {
        int goes = row && draw() % 3 == 0;
        (goes ? gone : kept)[row / 8] |= (uint8_t)(1 << row % 8);
        if (!goes) others[count++] = (uint32_t)row;
    }
    for (int variant = 0; variant < 6; variant++) {
        check_search(&graph, variant, NULL, n);
        check_search(&graph, variant, kept, count);
        check_search(&graph, variant, last, 1);
    }
    for (int round = 0; round < 12; round++) check_damaged(&graph, kept, count);
    uint8_t *starved = malloc(count);
    CHECK(k->mend(&graph, gone, others, count, starved) == FL_OK);
    k->close_ring(&graph, gone, others, count);
    check_links(&graph, gone, count);
    free(rows), free(others), free(gone), free(kept), free(last), free(starved);
    free((void *)graph.codes), free((void *)graph.factors), free(graph.links);
}

uint64_t check_graph(const fl_kernels *kernels) {
    static const size_t bits[] = {1, 63, 256, 449, 1030}, links[] = {1, 7, 12, 31, 40};
    level = kernels, k = fl_graph_level(level->name), state = digest = 1;
    for (size_t i = 0; i < 15; i++)
        check_one_graph(i % 3 ? 300 + 17 * i : 1 + i, bits[i % 5], links[i / 3], (int)(i / 2 % 3));
    check_one_graph(6000, 63, 12, 1); /* enough rows for a rule to walk, pass and hop */
    check_one_graph(41, 9001, 7, 1);
    check_one_graph(3, 16384, 255, 0);
    return digest;
}
