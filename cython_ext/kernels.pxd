from filter_kernels cimport fl_filter
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t


cdef extern from "query.h" nogil:
    enum:
        FL_L2
        FL_COSINE
        FL_IP

    ctypedef struct fl_factors:
        float scale, offset

    ctypedef struct fl_query:
        const uint8_t *code
        const float *margins
        const float *vector
        float gain, base, reach, unit
        int metric, fitted

    ctypedef struct fl_code_rows:
        const uint8_t *codes
        const uint8_t *factors
        const int32_t *places
        size_t code_stride, factor_stride
        uint32_t last_place

    ctypedef struct fl_work:
        uint64_t scored, expanded, scanned, reranked

    ctypedef struct fl_rule:
        float error, share, walked_deviations, reranked_deviations, patience
        size_t least_k, least_steps
        int scans

    ctypedef struct fl_bounds:
        uint64_t *words
        size_t count

    ctypedef struct fl_request:
        size_t k, count, effort
        const fl_filter *allowed
        size_t allowed_rows
        int reranked
        fl_rule rule
        const int64_t *hidden
        size_t hidden_count
        fl_work *work
        const int64_t *start


cdef extern from "range.h" nogil:
    enum:
        FL_RANGE_BLOCK

    ctypedef struct fl_query_key:
        pass

    ctypedef struct fl_range:
        const uint8_t *queries
        const fl_query_key *query_keys
        const uint8_t *codes
        const uint8_t *row_keys
        const uint8_t *allowed
        const double *ceilings
        const double *lead_ceilings
        size_t nq, code_size, code_stride, key_stride, lead_size
        int64_t diagonal

    ctypedef struct fl_pair:
        pass

    ctypedef struct fl_range_scan:
        pass


cdef extern from "threads.h" nogil:
    enum:
        FL_SCRATCH_CALL
        FL_SCRATCH_WALK

    void *fl_scratch(int user, size_t bytes)
    void fl_scratch_done(int user)
    void fl_left_python()
    void fl_entering_python()


cdef extern from "kernels.h" nogil:
    enum:
        FL_OK
        FL_PANEL
        FL_INT8_HEADER
        FL_HADAMARD_MIN_SIZE
        FL_NO_MEMORY
        FL_DENSE
        FL_HADAMARD
        FL_BILINEAR

    ctypedef struct fl_plan:
        int kind
        size_t d, nbits
        int unit_length
        float limit
        const float *weights
        size_t size, span, rounds, height, width, factors
        const float *right
        const int32_t *pairs
        const float *scale
        const float *bias
        const float *window

    ctypedef struct fl_output:
        uint8_t *codes
        float *margins

    ctypedef struct fl_sparse:
        const int64_t *starts
        const int64_t *columns
        const float *values

    ctypedef struct fl_vectors:
        const void *head
        const void *tail
        const int64_t *shifts
        size_t head_rows, row_bytes

    ctypedef struct fl_shortlist:
        const int64_t *candidates
        size_t count, k
        float *distances
        int64_t *rows

    ctypedef struct fl_scorer:
        int (*score)(void *, const fl_query *, uint64_t *, size_t) noexcept nogil
        void *owner
        int similarity

    ctypedef struct fl_center:
        const float *values
        size_t d
        double square
        int metric
        double spread, agreement

    ctypedef struct fl_fit:
        size_t nbits
        const float *gram
        const float *diagonal

    ctypedef struct fl_moments:
        double square, product

    ctypedef struct fl_coded:
        const uint8_t *codes
        const fl_factors *factors
        size_t nbits

    ctypedef struct fl_length_scan:
        pass

    ctypedef struct fl_scan:
        pass

    enum:
        FL_GROUP_ROWS
        FL_GROUP_TURNS
        FL_GROUP_BITS

    ctypedef struct fl_group:
        const uint8_t *codes
        size_t nbits, code_stride
        const uint32_t *rows
        const uint32_t *members
        size_t row_count, member_count, k
        uint32_t *picked
        const uint32_t *turns

    ctypedef struct fl_kernels:
        const char *name
        ptrdiff_t (*check_rows)(const float *, size_t, size_t, float) noexcept nogil
        void (*unit_rows)(const float *, size_t, size_t, float *) noexcept nogil
        ptrdiff_t (*encode)(const fl_plan *, const float *, size_t, fl_output) noexcept nogil
        ptrdiff_t (*encode_sparse)(
            const fl_plan *, fl_sparse, size_t, fl_output
        ) noexcept nogil
        void (*pack_signs)(const float *, size_t, uint8_t *) noexcept nogil
        fl_moments (*moments)(const fl_center *, const float *) noexcept nogil
        fl_moments (*sparse_moments)(const fl_center *, fl_sparse, size_t) noexcept nogil
        fl_factors (*row_factors)(
            const fl_center *, fl_moments, const float *, size_t
        ) noexcept nogil
        int (*fit_rows)(
            const fl_fit *,
            const fl_center *,
            const fl_moments *,
            size_t,
            const float *,
            const float *,
            const float *,
            uint8_t *,
            float *,
        ) noexcept nogil
        double (*query_stretch)(const fl_center *, fl_moments) noexcept nogil
        void (*query_terms)(const fl_center *, fl_moments, size_t, fl_query *) noexcept nogil
        fl_scan *(*scan_new)(const uint8_t *, size_t, size_t, size_t, size_t, int) noexcept nogil
        void (*scan_feed)(
            fl_scan *, const uint8_t *, size_t, size_t, const uint8_t *
        ) noexcept nogil
        void (*scan_finish)(fl_scan *, float *, int64_t *) noexcept nogil
        void (*scan_free)(fl_scan *) noexcept nogil
        fl_range_scan *(*range_new)(const fl_range *, size_t) noexcept nogil
        size_t (*range_feed)(fl_range_scan *, size_t *, size_t, fl_pair *, size_t) noexcept nogil
        void (*range_free)(fl_range_scan *) noexcept nogil
        int (*scan_one)(
            const uint8_t *, const uint8_t *, size_t, size_t, const fl_request *, float *, int64_t *
        ) noexcept nogil
        int (*nearest_in_group)(const fl_group *) noexcept nogil
        int (*order_by_factors)(const fl_factors *, int, float, uint32_t *, size_t) noexcept nogil
        fl_length_scan *(*length_scan_new)(
            const fl_query *, size_t, const fl_coded *, size_t, const uint64_t *, size_t, int
        ) noexcept nogil
        void (*length_scan_feed)(fl_length_scan *, size_t, size_t, const uint8_t *) noexcept nogil
        void (*length_scan_feed_rows)(fl_length_scan *, const uint32_t *, size_t) noexcept nogil
        void (*length_scan_finish)(fl_length_scan *, uint64_t *) noexcept nogil
        int (*length_scan_merge)(
            const uint64_t *, size_t, size_t, const fl_query *, size_t, int, float *, int64_t *
        ) noexcept nogil
        void (*length_scan_free)(fl_length_scan *) noexcept nogil
        int (*length_scan_one)(
            const fl_query *, const fl_coded *, size_t, const fl_request *, float *, int64_t *
        ) noexcept nogil
        int (*rerank_estimates)(
            fl_shortlist, const fl_query *, size_t, const fl_code_rows *
        ) noexcept nogil
        int (*pack_int8)(
            const float *, size_t, size_t, const float *, int, uint8_t *
        ) noexcept nogil
        int (*score_int8)(
            uint64_t *, size_t, const fl_query *, size_t, const fl_vectors *, const float *, int
        ) noexcept nogil
        void (*pack_halves)(const float *, size_t, void *) noexcept nogil
        int (*rerank)(fl_shortlist, const fl_query *, fl_scorer) noexcept nogil
        int (*settle)(
            fl_bounds, const fl_query *, const fl_request *, fl_scorer, fl_shortlist, float *
        ) noexcept nogil
        int (*settle_scan)(
            const fl_query *,
            const fl_coded *,
            size_t,
            const fl_request *,
            const int64_t *,
            fl_scorer,
            fl_shortlist,
        ) noexcept nogil
        int (*score_floats)(
            uint64_t *, size_t, const fl_query *, size_t, const fl_vectors *, int
        ) noexcept nogil
        int (*rerank_margins)(
            fl_shortlist, const fl_query *, size_t, const fl_code_rows *
        ) noexcept nogil

    const fl_kernels *fl_level(size_t position)
    size_t fl_round_up(size_t n, size_t step)
