/* A scan for all pairs of codes within a Hamming radius, which may differ from pair to pair.

   A pair's key is (query.offset + row.offset) * query.scale * row.scale. The pair is kept if its
   key is at most ceilings[its Hamming distance]. Ceilings never rise, so a lower key is a wider
   radius. */
#ifndef FL_RANGE_H
#define FL_RANGE_H

#include <stddef.h>
#include <stdint.h>

/* A feed may overshoot by this many pairs for each query. */
#define FL_RANGE_BLOCK 512

typedef struct {
    double offset, scale; /* scale > 0 */
} fl_row_key;

typedef struct {
    double offset, scale;
    double least; /* no row gives it a lower key; may be -infinity */
} fl_query_key;

typedef struct {
    const uint8_t *queries; /* [nq][code_size] */
    const fl_query_key *query_keys;
    size_t nq, code_size;

    const uint8_t *codes, *row_keys;
    size_t code_stride, key_stride; /* in bytes */
    const uint8_t *allowed;         /* one bit for each row, or NULL for all */
    int64_t diagonal;               /* query i meets only the rows after diagonal + i */

    const double *ceilings; /* [8 * code_size + 1] */

    /* With lead_size > 0 the scan is bit-sliced, over that many leading bytes. It may then drop a
       pair whose key is above lead_ceilings[the distance in those bytes]. */
    size_t lead_size;
    const double *lead_ceilings;
} fl_range;

typedef struct {
    uint32_t query, row, distance;
} fl_pair;

typedef struct fl_range_scan fl_range_scan;

#endif
