"""Plain-text tables that fit a terminal without cutting a label."""

from collections.abc import Iterator

_WIDTH = 80
_GAP = "  "


def fitted_table(lines: list[list[str]], left_aligned: int) -> str:
    """Each line is a label and its cells; the first is the heading.

    A label that is too long for its column gets a line of its own. Columns that do not fit go on
    in another table below.
    """
    labels, columns = [line[0] for line in lines], []
    for at, cells in enumerate(list(zip(*lines, strict=True))[1:], 1):
        width, align = max(map(len, cells)), str.ljust if at < left_aligned else str.rjust
        columns.append([_GAP + align(cell, width) for cell in cells])
    parts = list(_parts(columns, len(labels[0])))
    if len(parts) > 1:  # then there may as well be room for the labels
        parts = list(_parts(columns, min(_WIDTH // 2, max(map(len, labels)))))
    return "\n\n".join("\n".join(_labelled(labels, part)) for part in parts)


def _parts(columns: list[list[str]], label_width: int) -> Iterator[list[str]]:
    """The lines of as many columns as fit side by side, then of the next ones."""
    part = columns[0]
    for column in columns[1:]:
        if label_width + len(part[0]) + len(column[0]) > _WIDTH:
            yield part
            part = column
        else:
            part = [left + right for left, right in zip(part, column, strict=True)]
    yield part


def _labelled(labels: list[str], figures: list[str]) -> Iterator[str]:
    room = _WIDTH - len(figures[0])
    width = max((len(label) for label in labels if len(label) <= room), default=0)
    for label, line in zip(labels, figures, strict=True):
        if len(label) > width:
            yield label
            label = ""
        yield (label.ljust(width) + line).rstrip()
