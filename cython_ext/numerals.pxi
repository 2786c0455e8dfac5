# Rows of decimal numbers. np.loadtxt and pyarrow take several times as long as pandas does.

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcpy

cdef extern from *:
    bint unlikely(bint) nogil
    const uint64_t ONES "0x0101010101010101ULL"
    bint IS_LITTLE_ENDIAN "PY_LITTLE_ENDIAN"
    const char *PyUnicode_AsUTF8AndSize(object text, Py_ssize_t *size) except NULL
    bint PyUnicode_IS_ASCII(object text)
    Py_ssize_t PyUnicode_FindChar(object text, Py_UCS4 letter, Py_ssize_t, Py_ssize_t, int way)

cdef enum:
    PASS_OVER = -1
    MUST_BE_BLANK = -2
    MAX_EXPONENT = 64
    MAX_DIGITS = 19  # that always fit 64 bits

cdef double[2 * MAX_EXPONENT + 1] powers_of_ten = [
    float(f"1e{n}") for n in list(range(-MAX_EXPONENT, MAX_EXPONENT + 1))
]
cdef double FLOAT32_LIMIT = 2.0**128 - 2.0**103  # from here on, rounding gives infinity


cdef inline bint is_digit(char letter) noexcept:
    return <unsigned char>(letter - c'0') < 10


cdef inline bint rounds_safely(double value) noexcept:
    """Whether an error of a few last places cannot change the float32 that value rounds to."""
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    cdef int64_t past_halfway = <int64_t>(bits & 0x1FFFFFFF) - 0x10000000
    return (value == 0) | ((value > 2e-38) & (value < 3e38) & (<uint64_t>(past_halfway + 16) > 32))


cdef double exact_size(const char *start, const char *stop) noexcept:
    return fabs(float(start[:stop - start].replace(b",", b".")))


cdef bint overflows(const char *at, ptrdiff_t digits) noexcept:
    """Whether too many digits are left without the leading zeros."""
    while at[0] in b"0.," and digits > MAX_DIGITS:
        digits -= at[0] == c'0'
        at += 1
    return digits > MAX_DIGITS


cdef inline const char *after_digits(const char *at, uint64_t *mantissa) noexcept:
    cdef uint64_t value = mantissa[0]
    while is_digit(at[0]):
        value = 10 * value + (at[0] - c'0')
        at += 1
    mantissa[0] = value
    return at


cdef inline uint64_t eight_digits(uint64_t word) noexcept:
    """The number whose digits are the bytes, the lowest byte first."""
    word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FFULL
    word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFFULL
    return (10000 * word + (word >> 32)) & 0xFFFFFFFFULL


cdef inline const char *after_twelve(const char *at, uint64_t *mantissa) noexcept:
    """Takes twelve digits at once, if so many follow, as they do in a float64."""
    cdef uint64_t word, last
    memcpy(&word, at, 8)
    memcpy(&last, at + 4, 8)
    word, last = word ^ 0x30 * ONES, last ^ 0x30 * ONES
    if (word | (word + 0x76 * ONES) | last | (last + 0x76 * ONES)) & 0x80 * ONES:
        return at
    mantissa[0] = (mantissa[0] * 10_000 + eight_digits(word << 32)) * 100_000_000
    mantissa[0] += eight_digits(last)
    return at + 12


cdef inline const char *after_number(
    const char *start, const char *end, char mark, float *out
) noexcept:
    """Gives float32(float(text)) to the bit. NULL for anything but a finite number."""
    cdef bint negative = start[0] == c'-', downward
    cdef const char *first = start + negative
    if unlikely(start[0] == c'+'):
        first += 1
    cdef uint64_t mantissa = 0
    cdef const char *at = after_digits(first, &mantissa)
    cdef const char *fraction = at + 1
    cdef ptrdiff_t digits = at - first, exponent = 0, written = 0
    if at[0] == mark:
        at = after_twelve(fraction, &mantissa) if IS_LITTLE_ENDIAN and end - at > 12 else fraction
        at = after_digits(at, &mantissa)
        exponent = fraction - at
        digits -= exponent
    if unlikely(not digits):
        return NULL

    if unlikely(at[0] | 0x20 == c'e'):
        downward = at[1] == c'-'
        at += 1 + (downward | (at[1] == c'+'))
        if not is_digit(at[0]):
            return NULL
        while is_digit(at[0]):
            written = min(10 * written + (at[0] - c'0'), 100_000_000)
            at += 1
        exponent += -written if downward else written

    cdef double value = -1
    if not unlikely(<size_t>(exponent + MAX_EXPONENT) > 2 * MAX_EXPONENT):
        value = mantissa * powers_of_ten[exponent + MAX_EXPONENT]
    if unlikely(not rounds_safely(value) or (digits > MAX_DIGITS and overflows(first, digits))):
        value = exact_size(start, at)
        if value >= FLOAT32_LIMIT:
            return NULL
    out[0] = <float>(value * (1 - 2 * <int>negative))
    return at


cdef inline const char *after_spaces(const char *at, char delimiter) noexcept:
    while at[0] == c' ' or (at[0] == c'\t' and delimiter != c'\t'):
        at += 1
    return at


cdef const char *after_text(const char *at, const char *end, char delimiter) noexcept:
    """The end of a cell that is passed over, or NULL if its quotes do not close."""
    while at[0] == c'"':  # a doubled quote closes and opens again
        at = <const char *>memchr(at + 1, c'"', end - at - 1)
        if at == NULL:
            return NULL
        at += 1
    if delimiter == c' ':
        if at == end and (at - 1)[0] != c'"':
            return NULL
        while c' ' < at[0]:
            at += 1
        return at
    at = <const char *>memchr(at, delimiter, end - at)
    return at if at != NULL else end


cdef inline char bare(char mark, char delimiter) noexcept:
    """The mark outside quotes. For a delimiter a digit stands in, which cannot follow digits."""
    return mark if mark != delimiter else c'0'


cdef const char *after_cell(
    const char *at, const char *end, char delimiter, char mark, int32_t target, float *out
) noexcept:
    """The end of a cell that may be padded or quoted, or NULL if it is not what target wants."""
    at = after_spaces(at, delimiter)
    if target < 0:
        return after_text(at, end, delimiter) if target == PASS_OVER else at
    if at[0] != c'"':
        return after_number(at, end, bare(mark, delimiter), out + target)
    at = after_number(at + 1, end, mark, out + target)
    return at + 1 if at != NULL and at[0] == c'"' else NULL


cdef bint read_row(
    const char *at, const char *end, char delimiter, char mark, const int32_t[::1] targets,
    float *out,
) noexcept:
    cdef const char *cell_end
    cdef ptrdiff_t cell, last = targets.shape[0] - 1
    cdef char bare_mark = bare(mark, delimiter)
    for cell in range(last + 1):
        cell_end = NULL
        if not unlikely(targets[cell] < 0):
            cell_end = after_number(at, end, bare_mark, out + targets[cell])
        if unlikely(cell_end == NULL):
            cell_end = after_cell(at, end, delimiter, mark, targets[cell], out)
            if cell_end == NULL:
                return False
        if unlikely(cell_end[0] != delimiter or cell == last):
            at = after_spaces(cell_end, delimiter)
            if at == end or cell == last:
                return at == end and cell == last
            if at[0] == delimiter:
                cell_end = at
            elif delimiter != c' ' or at == cell_end:
                return False
        at = cell_end + 1
    return False


def parse_numbers(
    list rows, str delimiter, str mark, const int32_t[::1] targets, float[:, ::1] out
):
    """Fills out with the rows' numbers, and returns the positions of the rows that need a look.

    targets gives each cell's column of out, or -1 to pass over it, or -2 if it must be blank.
    A delimiter of " " stands for any run of spaces and tabs.
    """
    cdef ptrdiff_t at
    require(len(targets) and out.shape[1] and out.shape[0] == len(rows), "a wrong output shape")
    require(0 < ord(delimiter) < 128 and mark in (".", ","), "a wrong delimiter or decimal mark")
    for at in range(targets.shape[0]):
        require(MUST_BE_BLANK <= targets[at] < out.shape[1], "a column out of range")
    cdef const char *start
    cdef Py_ssize_t size
    cdef str row
    left = []
    for at, row in enumerate(rows):
        if not PyUnicode_IS_ASCII(<str?>row):
            # Unicode has more kinds of space, and its letters become "?".
            row = '"' if delimiter in " ?" else row.encode("ascii", "replace").decode("ascii")
        start = PyUnicode_AsUTF8AndSize(row, &size)  # a zero byte ends every loop
        if not read_row(start, start + size, ord(delimiter), ord(mark), targets, &out[at, 0]):
            left.append(at)
    return left


def split_lines(str text not None):
    """As text.split("\\n"), which takes several times as long for long lines."""
    cdef Py_ssize_t start = 0, end
    lines = []
    while (end := PyUnicode_FindChar(text, "\n", start, len(text), 1)) >= 0:
        lines.append(text[start:end])
        start = end + 1
    lines.append(text[start:])
    return lines


def quotes_enclose_cells(str line not None, Py_UCS4 delimiter):
    """Whether each quote opens at the start of a cell, and closes at that cell's end."""
    cdef Py_ssize_t size = len(line), at = 0
    while (at := PyUnicode_FindChar(line, '"', at, size, 1)) >= 0:
        if at and line[at - 1] != delimiter:
            return False
        while at < size and line[at] == '"':  # a doubled quote closes and opens again
            if not (at := PyUnicode_FindChar(line, '"', at + 1, size, 1) + 1):
                return False
        if at < size and line[at] != delimiter:
            return False
    return True
