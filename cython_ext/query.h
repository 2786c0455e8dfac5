/* What the steps of a search hand to each other: a prepared query, stored codes and a request. */
#ifndef FL_QUERY_H
#define FL_QUERY_H

#include <float.h>
#include <stddef.h>
#include <stdint.h>

#include "filter.h"

enum { FL_L2, FL_COSINE, FL_IP };

/* estimate.h explains these, and the terms of a query. */
typedef struct {
    float scale, offset;
} fl_factors;

typedef struct {
    const uint8_t *code;
    const float *margins; /* [nbits], or NULL if no step asked for them */
    const float *vector;  /* [d], of unit length under cosine; or NULL likewise */

    /* With lengths only: */
    float gain, base;
    float reach; /* instead of gain, for an estimate from the Hamming distance */
    float unit;  /* 0 for a zero query, whose similarities are all 0 */
    int metric;
    int fitted; /* whether the rows' codes are fitted, and not plain signs */
} fl_query;

/* A backend's codes and factors in its own layout. Row r's place is places[r], or r if that is
 * NULL.
 */
typedef struct {
    const uint8_t *codes, *factors;
    const int32_t *places;
    size_t code_stride, factor_stride; /* in bytes */
    uint32_t last_place;
} fl_code_rows;

/* What searches have done, for the tuner. */
typedef struct {
    uint64_t scored, expanded; /* codes reached along links, and lists of links read */
    uint64_t scanned, reranked;
} fl_work;

/* When a search with a target recall ends. A deviation is that of a row's estimated cost. */
typedef struct {
    float error; /* the encoder's, as `deviations` in estimate.h takes it; 0 for a fixed effort */

    /* A walk expands every row within so many deviations of the k-th best estimate. It goes on to
       those within a further share of that row's distance, until it is `patience` times as long as
       it was when the k best last changed. */
    float share, walked_deviations;
    /* A row is reranked if its estimate, less so many deviations, beats the k-th true cost. */
    float reranked_deviations;
    float patience;
    size_t least_k;     /* a walk for fewer results would end at the first dead end */
    size_t least_steps; /* it expands so many rows, however far off they are */
    int scans;          /* if set, there is no walk */
} fl_rule;

/* Rows to rerank. Each word holds a place, and in its high half the least that the row is likely to
   cost, in a form that sorts as floats do. Without `owners`, a place is its row. */
typedef struct {
    uint64_t *words;
    size_t count;
    const uint32_t *owners;
    uint32_t last_row;
} fl_bounds;

typedef struct {
    size_t k;                 /* results that the caller will keep */
    size_t count;             /* candidates wanted; at least k */
    size_t effort;            /* the backend's setting */
    const fl_filter *allowed; /* NULL for all rows. Only a graph takes one that lacks bits */
    size_t allowed_rows;      /* about how many; never a bound */
    int reranked;             /* if set, the candidates' order and distances are not read */

    fl_rule rule;

    /* The hidden rows count as absent, and -1 among them is padding. */
    const int64_t *hidden;
    size_t hidden_count;
    fl_work *work;
    const int64_t *start; /* NULL, or a row near the query, which stands in for a graph's entries */
} fl_request;

static inline const uint8_t *fl_allowed_bits(const fl_request *request) {
    return request->allowed ? request->allowed->bits : NULL;
}

/* For a number that may come from a file which nobody has verified. */
static inline uint32_t fl_at_most(uint32_t stored, uint32_t last) {
    return stored < last ? stored : last;
}

static inline size_t fl_place(const fl_code_rows *rows, size_t row) {
    return rows->places ? fl_at_most((uint32_t)rows->places[row], rows->last_place) : row;
}

static inline const uint8_t *fl_code_of(const fl_code_rows *rows, size_t row) {
    return rows->codes + fl_place(rows, row) * rows->code_stride;
}

static inline const fl_factors *fl_factors_of(const fl_code_rows *rows, size_t row) {
    return (const fl_factors *)(rows->factors + fl_place(rows, row) * rows->factor_stride);
}

/* A cost as a float rerank would report it: a squared distance, or a similarity. */
static inline float fl_distance(const fl_query *query, float cost) {
    if (query->metric == FL_IP) {
        float product = 0.f - query->unit * cost;
        return product > FLT_MAX ? FLT_MAX : product < -FLT_MAX ? -FLT_MAX : product;
    }
    cost = cost > 0 ? cost : 0;
    return query->metric == FL_L2 ? cost : 0.f + query->unit * (cost < 4 ? 1 - cost / 2 : -1);
}

/* What stands beside row -1. */
static inline float fl_worst_distance(const fl_query *query) {
    return query->metric == FL_L2 ? FLT_MAX : -FLT_MAX;
}

#endif
