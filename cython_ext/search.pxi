# The way of every query: encode, find, rerank and name, with no allocation but the results.

cdef enum:
    MOST_RESULTS_AT_ONCE = 1 << 20  # larger calls are checked and split in Python


@cython.final
cdef class Search:
    """An index's compiled parts. `finder` is None for a backend that only searches whole blocks,
    and `rescorer` is None without a rerank. `worst` stands beside id -1.
    """

    cdef readonly object contents
    cdef readonly Finder finder
    cdef QueryEncoder encoder
    cdef Rescorer rescorer
    cdef IdTable ids
    cdef float worst
    cdef readonly bint needs_margins, needs_vector
    cdef readonly dict kept  # for whatever else the caller works out from these contents
    cdef Search unnamed
    cdef tuple last_arguments
    cdef object last_plan

    def __init__(
        self,
        contents,
        QueryEncoder encoder not None,
        Finder finder,
        Rescorer rescorer,
        IdTable ids not None,
        float worst,
    ):
        self.contents, self.encoder, self.finder = contents, encoder, finder
        self.rescorer, self.ids, self.worst, self.kept = rescorer, ids, worst, {}
        if finder is not None:
            require(finder.nbits == encoder.nbits and finder.rows <= ids.rows, "a wrong finder")
            self.needs_margins = finder.needs_margins
        if rescorer is not None:
            require(
                ids.rows <= rescorer.rows
                and rescorer.d in (0, encoder.d)
                and rescorer.nbits in (0, encoder.nbits),
                "a wrong rescorer",
            )
            self.needs_margins |= rescorer.nbits != 0
            self.needs_vector = rescorer.d != 0
        require(
            not (encoder.takes_codes and (self.needs_margins or self.needs_vector)),
            "codes where floats are needed",
        )

    def by_rows(self):
        """The same search, with rows for its results in place of ids."""
        if self.unnamed is None:
            rows = IdTable(self.ids.rows, None, None, None)
            parts = self.encoder, self.finder, self.rescorer, rows
            self.unnamed = Search(self.contents, *parts, self.worst)
        return self.unnamed

    def plan_for(self, make, *arguments):
        """`make(self.contents, *arguments)`, kept while calls bring the very same arguments.

        The first argument must be immutable. Of the others only plain numbers are trusted to be.
        """
        cdef tuple last = self.last_arguments
        cdef Py_ssize_t i = 0, count = len(arguments)
        if last is not None and len(last) == count:
            while i < count and arguments[i] is last[i]:
                i += 1
            if i == count:
                return self.last_plan
        plan = make(self.contents, *arguments)
        for i in range(1, count):
            value = arguments[i]
            if value is not None and type(value) is not int and type(value) is not float:
                return plan
        self.last_arguments, self.last_plan = arguments, plan
        return plan

    def run(
        self,
        x,
        plan,
        found=None,
        results=None,
        const int64_t[:, ::1] hidden=None,
        work=None,
        const int64_t[::1] starts=None,
        Condition allowed=None,
    ):
        """Distances and ids, (nq, plan.width) each, which are written to `results` if given.

        `x` is Queries, or a few plain rows. For any other input, or if a row is refused, it
        returns None: the caller then converts the rows, which also says what is wrong.
        `found` is what a backend has found for these queries as a block. Otherwise query i keeps
        off the rows `hidden[i]`, and the counts of fl_work are added to the int64 array `work`.
        A walk for query i starts from the row `starts[i]`, if those are given.
        `allowed` takes the place of the plan's filter.
        """
        cdef Queries prepared = x if type(x) is Queries else None
        cdef Py_ssize_t i, j, width = (<tuple>plan)[0]
        cdef Py_ssize_t n = self.encoder.plain_rows(x) if prepared is None else prepared.n
        cdef f.fl_filter marked
        cdef c.fl_request request = request_of(plan, allowed, self.ids.rows, &marked)
        if n < 0 or results is None and n * width > MOST_RESULTS_AT_ONCE:
            return None
        if found is None and (self.finder is None or not self.finder.suits(n, &request)):
            return None
        require(
            request.k <= <size_t>width
            and request.reranked == (self.rescorer is not None)
            and (request.reranked or request.count == request.k)
            and (prepared is None or self.takes(prepared))
            and (
                request.allowed in (NULL, &marked)
                or self.finder is not None and self.finder.takes_conditions
            ),
            "a plan or queries that do not fit the parts",
        )
        cdef bint settles = request.rule.error > 0
        cdef c.fl_scorer scorer
        if settles:
            require(self.finder is not None and self.finder.settles, "a rule that cannot apply")
            scorer = (<VectorRescorer?>self.rescorer).scorer()
        if results is None:
            results = new_matrix(n, width, cnp.NPY_FLOAT32), new_matrix(n, width, cnp.NPY_INT64)
        cdef c.fl_shortlist best = shortlists(results, n, width)
        cdef c.fl_shortlist listed = c.fl_shortlist(NULL, 0, 0, NULL, NULL)
        cdef bint is_listed = found is not None, is_prepared = prepared is not None
        if is_listed:
            listed = shortlists(found, n, request.count)
            require(all_within(listed.rows, n * request.count, -1, self.ids.rows), "wrong rows")
        if hidden is not None:
            request.hidden_count = hidden.shape[1]
            require(
                hidden.shape[0] == n
                and all_within(&hidden[0, 0], n * request.hidden_count, -1, self.ids.rows),
                "wrong rows to hide",
            )

        cdef bint has_starts = starts is not None
        require(
            not has_starts or starts.shape[0] == n and all_within(&starts[0], n, 0, self.ids.rows),
            "wrong rows to start from",
        )

        cdef size_t k = request.k, count = request.count
        cdef size_t bytes = (0 if is_prepared else self.encoder.space()) + 12 * count + 128
        cdef char *space = <char *>c.fl_scratch(c.FL_SCRATCH_CALL, bytes)
        if space == NULL:
            checked(c.FL_NO_MEMORY)
        cdef int64_t *rows = <int64_t *>carve(&space, 8 * count)
        cdef float *estimates = <float *>carve(&space, 4 * count)
        cdef const char *plain = NULL if is_prepared else (<cnp.ndarray>x).data
        cdef size_t item = 0 if is_prepared else cnp.PyArray_ITEMSIZE(x)
        cdef c.fl_work done = c.fl_work(0, 0, 0, 0)
        cdef c.fl_query query
        cdef int status = c.FL_OK
        request.work, best.count, best.k = &done, count, k
        with nogil:
            c.fl_left_python()
            for i in range(n):
                if is_prepared:
                    query = prepared.at(i)
                else:
                    status = self.encoder.encode(
                        plain + i * self.encoder.d * item,
                        item,
                        self.needs_margins,
                        self.needs_vector,
                        space,
                        &query,
                    )
                if status != c.FL_OK:
                    break
                if request.hidden_count:
                    request.hidden = &hidden[i, 0]
                if has_starts:
                    request.start = &starts[i]
                if is_listed:
                    estimates, rows = listed.distances + i * count, listed.rows + i * count
                elif not settles:
                    status = self.finder.find(&query, &request, estimates, rows)
                if settles:
                    status = self.finder.settle(
                        &query, &request, rows if is_listed else NULL, scorer, best
                    )
                elif status == c.FL_OK and request.reranked:
                    best.candidates = rows
                    status = self.rescorer.rescore(&query, best)
                    done.reranked += count
                elif status == c.FL_OK:
                    memcpy(best.distances, estimates, 4 * k)
                    memcpy(best.rows, rows, 8 * k)
                if status != c.FL_OK:
                    break
                self.ids.translate(best.rows, k)
                for j in range(k, width):
                    best.distances[j], best.rows[j] = self.worst, -1
                best.distances += width
                best.rows += width
            c.fl_scratch_done(c.FL_SCRATCH_CALL)
            c.fl_entering_python()
        if work is not None:
            work += (done.scored, done.expanded, done.scanned, done.reranked)
        return results if checked(status) == c.FL_OK else None

    cdef bint takes(self, Queries queries) noexcept:
        return (
            queries.nbits == self.encoder.nbits
            and (queries.margins is not None or not self.needs_margins)
            and (not self.needs_vector or queries.vectors is not None)
            and (not self.needs_vector or queries.d == self.encoder.d)
        )


cdef c.fl_request request_of(plan, Condition allowed, size_t rows, f.fl_filter *marked) except *:
    """For a faisslsh.index.plan.Plan. That and `marked`, for a bitmap, must outlive the request."""
    require(isinstance(plan, tuple) and len(plan) == 7, "no plan")
    cdef tuple rule, values = <tuple>plan
    cdef c.fl_request request
    memset(&request, 0, sizeof(request))
    request.k, request.count, request.effort = values[1], values[2], values[3]
    request.allowed_rows, request.reranked = rows, values[5]
    require(0 < request.k <= request.count < 1 << 30, "k out of range")
    if allowed is None and type(values[4]) is Condition:
        allowed = values[4]
    if allowed is not None:
        request.allowed, request.allowed_rows = &allowed.view, allowed.allowed
        require(request.allowed.tests != NULL and request.allowed.rows == rows, "a wrong condition")
    elif values[4] is not None:
        memset(marked, 0, sizeof(f.fl_filter))
        marked.rows, marked.most, marked.bits = rows, values[4][2], bitmap(values[4][0], rows)
        request.allowed, request.allowed_rows = marked, marked.most
    if values[6] is not None:
        require(isinstance(values[6], tuple) and len(values[6]) == 8, "no rule")
        rule = <tuple>values[6]
        request.rule = c.fl_rule(
            rule[0], rule[1], rule[2], rule[3], rule[4], rule[5], rule[6], rule[7]
        )
    return request


cdef c.fl_shortlist shortlists(pair, Py_ssize_t n, Py_ssize_t width) except *:
    """The first of n lists in a pair of arrays: distances and rows."""
    cdef cnp.ndarray distances = pair[0], rows = pair[1]
    require(
        is_matrix(distances, cnp.NPY_FLOAT32)
        and is_matrix(rows, cnp.NPY_INT64)
        and distances.shape[0] == rows.shape[0] == n
        and distances.shape[1] == rows.shape[1] == width,
        "results of a wrong shape",
    )
    return c.fl_shortlist(NULL, 0, 0, <float *>distances.data, <int64_t *>rows.data)
