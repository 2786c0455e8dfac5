"""Which mark stands between the cells of a CSV file."""

import re
from contextlib import suppress
from pathlib import Path

from ..base import FileError, fault, quoted
from ..columns.lists import is_list, list_items
from ..numerals import count_up, is_grouped, is_number, to_float
from ..options import option
from .cells import MAX_COLUMNS, cells_of, have_tabbed_labels, is_empty, kinds_of, split_rows

_DELIMITERS = "\t;|\x01, "  # a tie goes to the earlier; Hive writes 0x01


def find_delimiter(path: Path, lines: list[tuple[int, str]]) -> str:
    """The one that leaves the least text outside numbers."""
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([^\w".+\0-])"?\W*', lines[0][1])):
        return declared[1]
    if have_tabbed_labels(line for _, line in lines[len(lines) // 2 :]):
        return "\t"
    present = [mark for mark in _DELIMITERS if any(mark in line for _, line in lines)]
    # Any that is absent leaves each line whole, so one of those stands for them all.
    whole = next((mark for mark in _DELIMITERS if mark not in present), ",")
    tried = [mark for mark in _DELIMITERS if mark in (*present, whole, ",")]
    tables = {mark: _split(path, lines, mark) for mark in tried}
    # A line of names with as many cells as the rows outweighs numbers found inside other cells.
    headed = [mark for mark in tried if _is_headed(tables[mark])]
    if headed == [" "] and len(last := tables[" "][-1]) > 3 and all(map(is_number, last[-3:])):
        return " "
    fits = {mark: _fit(tables[mark], mark) for mark in (headed if set(headed) - {" "} else tried)}
    best, *tied = (mark for mark in fits if fits[mark] == max(fits.values()))
    covered, is_plain = fits[best]
    if best in ";|" and not is_plain and not tied and best not in headed:
        inner = max((mark for mark in fits if mark != best), key=fits.__getitem__)
        if (are_ids := _lists_start_with_ids(tables[best][-20:])) is None:
            tied = [inner]
        elif are_ids:
            return inner
    if tied and not is_plain:
        cause = f"either {best!r} or {tied[0]!r} could stand between the cells of"
        advice = f"set {option('delimiter')}"
        raise fault(path, f"{cause} {quoted(lines[-1][1])}; {advice}", line=lines[-1][0])
    return best if covered or best in headed else ","


def _lists_start_with_ids(rows: list[list[str]]) -> bool | None:
    """As in "TP53|7157,0.1,0.2", where the bar is part of the label. None if that is open."""
    rows = [cells for cells in rows if cells[1:] and is_list(cells[-1])]
    lists = [(list_items(cells[-1]) or "").split(",", 9)[:9] for cells in rows]
    if not lists or not all(items[0].strip().isdigit() for items in lists):
        return False
    firsts = [to_float(items[0].strip()) for items in lists]
    others = [to_float(item.strip()) for items in lists for item in items[1:]]
    is_large = min(firsts) > 2 * max(map(abs, others), default=0)
    has_one_label = len({cells[0] for cells in rows}) == 1 < len(rows)
    if len(set(firsts)) == len(firsts) and (has_one_label or (is_large and min(firsts) > 99)):
        return True
    has_fractions = 2 * sum(not other.is_integer() for other in others) > len(others)
    return None if any(firsts) and (count_up(firsts) or is_large or has_fractions) else False


def _split(path: Path, lines: list[tuple[int, str]], delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(FileError):  # quotes pair up only for the right delimiter
        for _, row in split_rows(path, iter(lines), delimiter):
            rows += [] if is_empty(row, delimiter) else [cells_of(row, delimiter, MAX_COLUMNS)]
    return rows


def _is_headed(rows: list[list[str]]) -> bool:
    rows = rows[1:] if rows and len(rows[0]) == 1 else rows  # a title
    if len(rows) < 2 or len(rows[0]) < 2 or any(len(cells) != len(rows[0]) for cells in rows):
        return False
    return not _is_cut_open(rows[-1]) and not any(
        re.search(r"\d[.,\s]+-?\d|[\t;|\"]|\[-?\d", name) or is_number(name) for name in rows[0]
    )


def _fit(rows: list[list[str]], delimiter: str) -> tuple[float, bool]:
    """How many characters are inside numbers and lists, and whether all lists are in brackets."""
    covered = in_bare_lists = 0
    is_regular = len(set(map(len, rows[1:][-20:])) - {1}) <= 1  # titles aside
    for cells in rows[-20:]:
        texts = list(map(str.strip, cells))
        if _is_cut_open(texts):
            continue
        longest = ""
        for cell, text, kind in zip(cells, texts, kinds_of(texts), strict=True):
            if kind == "number":
                covered += (len(cell) + 1) * (len(cells) > 1 or delimiter == ",")
            elif kind == "list" and text[-1] in "])}":
                covered += len(cell) + 1
            elif is_regular and _is_long_bare_list(text, delimiter):
                longest = max(longest, cell, key=len)
        # A list without brackets counts once a row, beside a label; with spaces, only behind it.
        filled = len(texts) - texts.count("")
        is_labelled = cells[1:] == [longest] if delimiter == " " else filled > 1
        if longest and is_labelled:
            in_bare_lists += len(longest) + 1
    # Spaces also split cells that are text or faulty, so they must win by a margin.
    return (covered + in_bare_lists) * (0.6 if delimiter == " " else 1), not in_bare_lists


def _is_cut_open(cells: list[str]) -> bool:
    """Whether one ends inside brackets, as "LINESTRING(0.5 1.5" does if a comma cuts it."""
    return re.search(r"[(\[][-\d. ]*\d(\0|$)", "\0".join(cells)) is not None


def _is_long_bare_list(text: str, delimiter: str) -> bool:
    """Two whole numbers do not count: a comma finds "5;2" in "1,5;2,5"."""
    is_bare = is_list(text) or (is_grouped(text) and delimiter in "\t\x01")
    return is_bare and ("." in text or len(re.findall(r"\d+", text)) > 2)
