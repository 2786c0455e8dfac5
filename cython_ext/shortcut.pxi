# Repeats an index's last search with other queries, without the Python work that set it up.

cdef Py_ssize_t forks = 0


def _count_fork():
    global forks
    forks += 1


os.register_at_fork(after_in_child=_count_fork)


@cython.final
cdef class Call:
    """The arguments of `search` but for the queries, and the user's arguments that led to them.

    `guard`, if given, is asked before each use whether the finder is still the right one.
    """

    cdef object contents, given_candidates, given_effort, guard, row_filter
    cdef QueryEncoder encoder
    cdef Finder finder
    cdef Rescorer rescorer
    cdef IdTable ids
    cdef size_t k, count, effort

    def __init__(self, contents, given_candidates, given_effort, guard, tuple parts, tuple request):
        self.contents, self.guard = contents, guard
        self.given_candidates, self.given_effort = given_candidates, given_effort
        self.encoder, self.finder, self.rescorer, self.ids = parts
        self.k, self.count, self.effort, self.row_filter = request


cdef inline bint same_integer(given, known) except -1:
    if given is None or known is None:
        return given is known
    return type(given) is int and given == known


@cython.final
cdef class Shortcut:
    """It stands in for the readers' lock too: its fields change only under the GIL."""

    cdef Call call
    cdef readonly Py_ssize_t version
    cdef Py_ssize_t running, forks

    def forget(self):
        """After any change to the index, and before one that works in place."""
        self.version += 1
        self.call = None

    def remember(self, Py_ssize_t version, Call call):
        """`version` is the one from before the call was set up."""
        if version == self.version:
            self.call = call

    cpdef Py_ssize_t searches_running(self) noexcept:
        if self.forks != forks:  # those threads stayed in the parent
            self.running, self.forks = 0, forks
        return self.running

    def search(self, contents, x, k, candidates, effort):
        """None unless the arguments are those of the remembered call, and `search` takes x."""
        cdef Call call = self.call
        if (
            call is None
            or call.contents is not contents
            or not same_integer(k, call.k)
            or not same_integer(candidates, call.given_candidates)
            or not same_integer(effort, call.given_effort)
        ):
            return None
        self.running = self.searches_running() + 1
        try:
            # Comparing the arguments may have let another thread run.
            if call is not self.call or call.guard is not None and not call.guard():
                return None
            return search(
                call.encoder,
                call.finder,
                call.rescorer,
                call.ids,
                x,
                call.k,
                call.count,
                call.effort,
                call.row_filter,
            )
        finally:
            self.running -= 1
