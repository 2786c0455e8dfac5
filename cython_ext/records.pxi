from libc.errno cimport EINTR, errno
from posix.unistd cimport pread


def read_records(int descriptor, int64_t start, const int64_t[::1] rows, uint8_t[:, ::1] records):
    """Reads rows of the table at byte `start` of a file. Neighbouring rows share one read."""
    cdef Py_ssize_t first = 0, stop, done, got = 1, size = records.shape[1]
    cdef int error = 0
    require(rows.shape[0] == records.shape[0] and size > 0, "records of a wrong shape")
    with nogil:
        while first < rows.shape[0] and got:
            stop, done = first + 1, 0
            while stop < rows.shape[0] and rows[stop] == rows[stop - 1] + 1:
                stop += 1
            while done < (stop - first) * size and got:
                got = pread(
                    descriptor,
                    &records[first, 0] + done,
                    (stop - first) * size - done,
                    start + rows[first] * size + done,
                )
                if got >= 0:
                    done += got
                elif errno != EINTR:
                    error, got = errno, 0
            first = stop
    if not got:
        raise OSError(error, os.strerror(error)) if error else OSError("a file ended too soon")
