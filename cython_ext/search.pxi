# A whole search in one call: encode, find, rescore and name, with no allocation but the results.

cpdef search(
    QueryEncoder encoder,
    Finder finder,
    Rescorer rescorer,
    IdTable ids,
    x,
    size_t k,
    size_t count,
    size_t effort,
    row_filter,
):
    """Distances and ids, (nq, k) each, for a few plain float32 rows or one such vector.

    Returns None for any other input, or if a row is refused: the caller then takes the general
    way, which also says what is wrong. Without a rescorer, count is k.
    """
    require(not (encoder is None or finder is None or ids is None), "a missing part")
    if not (
        cnp.PyArray_CheckExact(x)
        and encoder.takes(cnp.PyArray_TYPE(x))
        and cnp.PyArray_ISCARRAY_RO(x)
    ):
        return None
    cdef cnp.ndarray array = <cnp.ndarray>x
    cdef int ndim = cnp.PyArray_NDIM(array)
    if not 1 <= ndim <= 2 or <size_t>array.shape[ndim - 1] != encoder.d:
        return None
    cdef Py_ssize_t i, n = array.shape[0] if ndim == 2 else 1
    if n > min(finder.max_queries, encoder.max_queries):
        return None

    cdef bint reranked = rescorer is not None
    cdef bint vector = reranked and rescorer.d
    cdef bint margins = finder.needs_margins or reranked and rescorer.nbits
    require(finder.nbits == encoder.nbits and finder.rows <= ids.rows, "parts that do not fit")
    require(
        finder.rows <= rescorer.rows
        and rescorer.d in (0, encoder.d)
        and rescorer.nbits in (0, encoder.nbits)
        if reranked
        else count == k,
        "a rescorer that does not fit",
    )
    require(not (encoder.takes_codes and (margins or vector)), "codes where floats are needed")
    cdef c.fl_request request = finder.request(k, count, effort, row_filter, reranked)
    cdef cnp.ndarray distances = new_matrix(n, k, cnp.NPY_FLOAT32)
    cdef cnp.ndarray found = new_matrix(n, k, cnp.NPY_INT64)
    cdef const float *row = <const float *>array.data
    cdef c.fl_shortlist best = c.fl_shortlist(
        NULL, count, k, <float *>distances.data, <int64_t *>found.data
    )
    cdef char *space = <char *>c.fl_scratch(c.FL_SCRATCH_CALL, encoder.space() + 12 * count + 128)
    if space == NULL:
        checked(c.FL_NO_MEMORY)
    cdef int64_t *candidates = <int64_t *>carve(&space, 8 * count)
    cdef float *estimates = <float *>carve(&space, 4 * count)
    cdef c.fl_query query
    cdef int status = c.FL_OK
    best.candidates = candidates
    with nogil:
        c.fl_left_python()
        for i in range(n):
            if encoder.takes_codes:
                status = encoder.take_code(<const uint8_t *>row + i * encoder.d, &query)
            else:
                status = encoder.prepare(row + i * encoder.d, margins, vector, space, &query)
            if status == c.FL_OK and reranked:
                status = finder.find(&query, &request, estimates, candidates)
                if status == c.FL_OK:
                    status = rescorer.rescore(&query, best)
            elif status == c.FL_OK:
                status = finder.find(&query, &request, best.distances, best.rows)
            if status != c.FL_OK:
                break
            ids.translate(best.rows, k)
            best.distances += k
            best.rows += k
        c.fl_scratch_done(c.FL_SCRATCH_CALL)
        c.fl_entering_python()
    return (distances, found) if checked(status) == c.FL_OK else None
