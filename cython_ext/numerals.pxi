# Rows of decimal numbers. NumPy's parsers take three to five times as long as pandas' does.

from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcpy

cimport cython

cdef extern from *:
    int count_trailing_zeros "__builtin_ctzll"(uint64_t) nogil
    const uint64_t ONES "0x0101010101010101ULL"
    bint IS_LITTLE_ENDIAN "PY_LITTLE_ENDIAN"
    const char *PyUnicode_AsUTF8AndSize(object text, Py_ssize_t *size) except NULL
    bint PyUnicode_IS_ASCII(object text)

cdef enum:
    PASS_OVER = -1
    MUST_BE_BLANK = -2
    MAX_EXPONENT = 64
    MAX_DIGITS = 19  # that always fit 64 bits

cdef double[MAX_EXPONENT + 1] powers_of_ten = [float(10**n) for n in list(range(MAX_EXPONENT + 1))]
cdef uint64_t[9] whole_powers_of_ten = [10**n for n in list(range(9))]
cdef double FLOAT32_LIMIT = 2.0**128 - 2.0**103  # from here on, rounding gives infinity


cdef inline bint is_digit(char letter) noexcept nogil:
    return <unsigned char>(letter - c'0') < 10


cdef inline int take_digits(const char *at, bint wanted, uint64_t *mantissa) noexcept nogil:
    """Appends the digits that start the next eight bytes, without a branch, and counts them."""
    cdef uint64_t word
    memcpy(&word, at, 8)
    word ^= 0x30 * ONES
    cdef uint64_t others = (word | (word + 0x76 * ONES)) & (0x80 * ONES)
    cdef int count = (count_trailing_zeros(others >> 7 | 1ULL << 63) + 1) >> 3 & -wanted
    word = word << (32 - 4 * count) << (32 - 4 * count)  # one shift by 64 would be undefined
    word = (10 * word + (word >> 8)) & 0x00FF00FF00FF00FFULL
    word = (100 * word + (word >> 16)) & 0x0000FFFF0000FFFFULL
    word = (10000 * word + (word >> 32)) & 0xFFFFFFFFULL
    mantissa[0] = mantissa[0] * whole_powers_of_ten[count] + word
    return count


cdef inline bint rounds_safely(double value) noexcept nogil:
    """Whether an error of a few last places cannot change the float32 that value rounds to."""
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    cdef int64_t past_halfway = <int64_t>(bits & 0x1FFFFFFF) - 0x10000000
    return 2e-38 < value < 3e38 and not -16 <= past_halfway <= 16


cdef double exact_size(const char *start, const char *stop) except -1:
    return fabs(float(start[:stop - start].replace(b",", b".")))


@cython.cdivision(True)
cdef inline int read_number(const char **cursor, const char *end, char mark, float *out) except -1:
    """Gives float32(float(text)) to the bit and moves on; 0 for anything but a finite number."""
    cdef const char *start = cursor[0]
    cdef bint negative = start[0] == c'-'
    cdef const char *at = start + (negative | (start[0] == c'+'))
    cdef const char *first = at
    cdef const char *fraction
    cdef uint64_t mantissa = 0
    cdef ptrdiff_t digits, zeros = 0, exponent = 0, written = 0
    cdef bint downward
    cdef double value = 0
    cdef int count

    if is_digit(at[0]) and at[1] == mark:
        mantissa = at[0] - c'0'
        at += 1
    elif IS_LITTLE_ENDIAN and end - at >= 8:
        at += take_digits(at, True, &mantissa)
    while is_digit(at[0]):
        mantissa = 10 * mantissa + (at[0] - c'0')
        at += 1
    digits = at - first
    if at[0] == mark:
        fraction = at = at + 1
        if IS_LITTLE_ENDIAN and end - at >= 16:
            count = take_digits(at, True, &mantissa)
            count += take_digits(at + 8, count == 8, &mantissa)
            at += count
        while is_digit(at[0]):
            mantissa = 10 * mantissa + (at[0] - c'0')
            at += 1
        exponent = fraction - at
        digits -= exponent
    if not digits:
        return 0
    if digits > MAX_DIGITS:
        mantissa = leading_digits(first, at, &zeros)
        exponent += max(0, digits - zeros - MAX_DIGITS)

    if at[0] | 0x20 == c'e':
        downward = at[1] == c'-'
        at += 1 + (downward | (at[1] == c'+'))
        if not is_digit(at[0]):
            return 0
        while is_digit(at[0]):
            written = min(10 * written + (at[0] - c'0'), 100_000_000)
            at += 1
        exponent += -written if downward else written

    if mantissa:
        if -MAX_EXPONENT <= exponent < 0:
            value = <double>mantissa / powers_of_ten[-exponent]
        elif 0 <= exponent <= MAX_EXPONENT:
            value = <double>mantissa * powers_of_ten[exponent]
        if not rounds_safely(value):
            value = exact_size(start, at)
            if value >= FLOAT32_LIMIT:
                return 0
    out[0] = <float>(value * (1 - 2 * <int>negative))
    cursor[0] = at
    return 1


cdef uint64_t leading_digits(const char *at, const char *stop, ptrdiff_t *zeros) noexcept nogil:
    """The first MAX_DIGITS digits after the leading zeros, which are counted."""
    cdef uint64_t mantissa = 0
    cdef int taken = 0
    while at < stop and taken < MAX_DIGITS:
        if is_digit(at[0]):
            mantissa = 10 * mantissa + (at[0] - c'0')
            taken += mantissa != 0
            zeros[0] += mantissa == 0
        at += 1
    return mantissa


cdef inline const char *after_spaces(const char *at, char delimiter) noexcept nogil:
    while at[0] == c' ' or (at[0] == c'\t' and delimiter != c'\t'):
        at += 1
    return at


cdef const char *after_text(const char *at, const char *end, char delimiter) noexcept nogil:
    """The end of a cell that is passed over, or NULL if it is not plain to see."""
    if delimiter == c' ':
        while c' ' < at[0] and at[0] != c'"':
            at += 1
        return at
    while at[0] == c'"':  # a doubled quote closes and opens again
        at = <const char *>memchr(at + 1, c'"', end - at - 1)
        if at == NULL:
            return NULL
        at += 1
    at = <const char *>memchr(at, delimiter, end - at)
    return at if at != NULL else end


cdef inline const char *after_number(
    const char *at, const char *end, char mark, char bare_mark, float *out
) except? NULL:
    """Reads a number that may stand in quotes. NULL if there is none."""
    if at[0] != c'"':
        return at if read_number(&at, end, bare_mark, out) else NULL
    at += 1
    return at + 1 if read_number(&at, end, mark, out) and at[0] == c'"' else NULL


cdef inline uint64_t delimiter_bits(const char *at, char delimiter) noexcept nogil:
    """A bit for each of the next 64 bytes."""
    cdef uint64_t word, bits = 0, low = 0x7F * ONES
    cdef int i
    for i in range(8):
        memcpy(&word, at + 8 * i, 8)
        word ^= delimiter * ONES
        word = ~(((word & low) + low) | word | low)
        bits |= (word >> 7) * 0x0102040810204080ULL >> 56 << 8 * i
    return bits


cdef bint find_cells(
    const char *at, const char *end, char delimiter, size_t cells, const char **stops
) noexcept nogil:
    """Notes where each cell stops, if there are so many. stops has room for 64 more."""
    cdef size_t found = 0
    cdef uint64_t bits
    while IS_LITTLE_ENDIAN and end - at >= 64 and found < cells:
        bits = delimiter_bits(at, delimiter)
        while bits:
            stops[found] = at + count_trailing_zeros(bits)
            found += 1
            bits &= bits - 1
        at += 64
    while at < end and found < cells:
        stops[found] = at
        found += at[0] == delimiter
        at += 1
    stops[found] = end
    return found + 1 == cells


cdef struct Table:
    char delimiter
    char mark
    char bare_mark  # the mark outside quotes
    size_t cells
    const int32_t *targets
    const char **stops


cdef int read_tight_row(const char *start, const char *end, Table table, float *out) except -1:
    """A row without padding. As the cells are found first, the CPU can work on several at once."""
    cdef const char *at
    cdef size_t cell
    if not find_cells(start, end, table.delimiter, table.cells, table.stops):
        return 0
    for cell in range(table.cells):
        at = table.stops[cell - 1] + 1 if cell else start
        if table.targets[cell] >= 0:
            if not read_number(&at, end, table.bare_mark, out + table.targets[cell]):
                return 0
        elif table.targets[cell] == PASS_OVER:
            at = after_text(at, end, table.delimiter) if at < table.stops[cell] else NULL
        if at != table.stops[cell]:
            return 0
    return 1


cdef int read_loose_row(const char *at, const char *end, Table table, float *out) except -1:
    cdef const char *cell_end
    cdef size_t cell
    for cell in range(table.cells):
        at = after_spaces(at, table.delimiter)
        if table.targets[cell] >= 0:
            at = after_number(at, end, table.mark, table.bare_mark, out + table.targets[cell])
        elif table.targets[cell] == PASS_OVER:
            at = after_text(at, end, table.delimiter)
        if at == NULL:
            return 0
        cell_end, at = at, after_spaces(at, table.delimiter)
        if at == end:
            return cell + 1 == table.cells
        if table.delimiter == c' ':
            if at == cell_end:
                return 0
        elif at[0] == table.delimiter:
            at += 1
        else:
            return 0
    return 0


cdef int read_row(str row, Table table, float *out) except -1:
    if not PyUnicode_IS_ASCII(row):
        if table.delimiter in b" ?":
            return 0  # Unicode has more kinds of space, and its letters become "?"
        row = row.encode("ascii", "replace").decode("ascii")
    cdef Py_ssize_t size
    cdef const char *at = PyUnicode_AsUTF8AndSize(row, &size)  # a zero byte ends every loop
    return read_tight_row(at, at + size, table, out) or read_loose_row(at, at + size, table, out)


def parse_numbers(
    list rows, str delimiter, str mark, const int32_t[::1] targets, float[:, ::1] out
):
    """Fills out with the rows' numbers, and returns the positions of the rows that need a look.

    targets gives each cell's column of out, or -1 to pass over it, or -2 if it must be blank.
    A delimiter of " " stands for any run of spaces and tabs.
    """
    cdef size_t cells = targets.shape[0]
    cdef ptrdiff_t at
    require(cells and out.shape[1] and out.shape[0] == len(rows), "a wrong output shape")
    require(0 < ord(delimiter) < 128 and mark in (".", ","), "a wrong delimiter or decimal mark")
    for at in range(targets.shape[0]):
        require(MUST_BE_BLANK <= targets[at] < out.shape[1], "a column out of range")
    cdef Table table
    table.delimiter, table.mark = ord(delimiter), ord(mark)
    # Where a bare comma is the delimiter, a digit stands in: none can follow a run of digits.
    table.bare_mark = table.mark if mark != delimiter else c'0'
    table.cells, table.targets = cells, &targets[0]
    cdef bytearray room = bytearray((cells + 65) * sizeof(char *))
    table.stops = <const char **><char *>room
    left = []
    for at, row in enumerate(rows):
        if type(row) is not str or not read_row(row, table, &out[at, 0]):
            left.append(at)
    return left


cdef bint is_ordinary(const char *start, const char *end, char delimiter) noexcept nogil:
    cdef const char *at = start
    while at < end and (at[0] == delimiter or at[0] == c'"' or 0 <= <signed char>at[0] <= c' '):
        at += 1
    if at == end or is_unicode_space(at, end):
        return False
    at = <const char *>memchr(start, c'"', end - start)
    while at != NULL:
        if delimiter == c' ' or (at > start and (at - 1)[0] != delimiter):
            return False
        while at < end and at[0] == c'"':  # a doubled quote closes and opens again
            at = <const char *>memchr(at + 1, c'"', end - at - 1)
            if at == NULL:
                return False
            at += 1
        if at < end and at[0] != delimiter:
            return False
        at = <const char *>memchr(at, c'"', end - at)
    return True


cdef bint is_unicode_space(const char *at, const char *end) noexcept nogil:
    """Whether the UTF-8 here may be a space or a byte-order mark, going by its first two bytes."""
    if end - at < 2:
        return False
    cdef int pair = <unsigned char>at[0] << 8 | <unsigned char>at[1]
    return pair in (0xC285, 0xC2A0, 0xE19A, 0xE280, 0xE281, 0xE380, 0xEFBB)


def ordinary_lines(str text, str delimiter):
    """The lines of CSV text, or None unless each is one whole row that holds something.

    Quotes must open at the start of a cell and close at its end.
    """
    cdef bytes encoded = text.encode("utf-8", "surrogatepass")
    cdef const char *at = encoded
    cdef const char *stop = at + len(encoded)
    cdef const char *end
    if not 0 < ord(delimiter) < 128:
        return None
    cdef char between = ord(delimiter)
    lines = []
    while at < stop:
        end = <const char *>memchr(at, c'\n', stop - at)
        end = stop if end == NULL else end
        if not is_ordinary(at, end, between):
            return None
        lines.append(PyUnicode_DecodeUTF8(<char *>at, end - at, "surrogatepass"))
        at = end + 1
    return lines
