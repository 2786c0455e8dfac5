/* What the steps of a search hand to each other: a prepared query, stored codes and a request. */
#ifndef FL_QUERY_H
#define FL_QUERY_H

#include <stddef.h>
#include <stdint.h>

/* With lengths, a row's estimated cost (lower is better) is
       base + offset - scale * gain * sum_j margins[j] * (bit j of its code ? 1 : -1) */
typedef struct {
    float scale, offset;
} fl_factors;

typedef struct {
    const uint8_t *code;
    const float *margins; /* [nbits], or NULL if no step asked for them */
    const float *vector;  /* [d], of unit length under cosine; or NULL likewise */
    float gain, base;     /* with lengths only */
} fl_query;

/* A backend's codes and factors in its own layout. Row r lies at slots[r], or at r without slots. */
typedef struct {
    const uint8_t *codes, *factors;
    const int32_t *slots;
    size_t code_stride, factor_stride; /* in bytes */
} fl_code_rows;

typedef struct {
    size_t k;               /* results that the caller will keep */
    size_t count;           /* candidates wanted; at least k */
    size_t effort;          /* the backend's setting */
    const uint8_t *allowed; /* one bit for each row, or NULL for all */
    size_t allowed_rows;
    int reranked; /* if set, the candidates' order and distances are not read */
} fl_request;

static inline size_t fl_slot(const fl_code_rows *rows, size_t row) {
    return rows->slots ? (size_t)rows->slots[row] : row;
}

static inline const uint8_t *fl_code_of(const fl_code_rows *rows, size_t row) {
    return rows->codes + fl_slot(rows, row) * rows->code_stride;
}

static inline const fl_factors *fl_factors_of(const fl_code_rows *rows, size_t row) {
    return (const fl_factors *)(rows->factors + fl_slot(rows, row) * rows->factor_stride);
}

#endif
