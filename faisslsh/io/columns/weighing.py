"""Which of two columns is the likelier to hold the vectors, by name, width and kind of numbers."""

from ..numerals import are_whole
from .column import SHORT, Column, Naming, main_family, naming

_WIDE = 8
_MANY = 16  # so many numbers may be a vector under any name
_MINOR = ("digest", "mask", "points")


def as_one(numbers: list[Column], positions: list[int]) -> tuple[Column | None, list[int]]:
    """The number columns as one candidate. It is vague unless they plainly form a vector."""
    family = main_family([column.name for column in numbers])
    if len(family) >= max(2, len(numbers) / 2):
        is_named = naming(name := numbers[family[0]].name)
        column = Column(name, "number", width=len(family), vague=is_named == Naming.DETAIL)
        return column, [positions[at] for at in family]
    is_vector = len(numbers) >= (_MANY if any(column.name for column in numbers) else SHORT + 1)
    heads = [column.head for column in numbers if column.head is not None]
    if len(numbers) < 2 and all(map(are_whole, heads)):
        return None, positions  # only ids or labels
    return Column("", "number", width=len(numbers), vague=not is_vector), positions


def is_solid(column: Column) -> bool:
    """Whether it would pass for the vectors on its own."""
    name = naming(column.name)
    return name > Naming.NEUTRAL or (name == Naming.NEUTRAL and not column.vague)


def is_outweighed(plain: Column, numbers: Column) -> bool:
    """As a box is beside f0 to f127."""
    name = naming(plain.name)
    if name > Naming.NEUTRAL:
        return False
    if numbers.name.lower().startswith(("emb", "vec")) and numbers.width >= _WIDE:
        return True
    if plain.vague and plain.width == 1 and numbers.width > (2 if plain.name else 1):
        return True  # a label such as "[7]"
    is_slight = plain.width <= SHORT or not is_solid(plain) or 2 * plain.width <= numbers.width
    least = 2 if name == Naming.DETAIL else max(2, plain.width)
    return is_slight and is_solid(numbers) and numbers.width > least


def is_rivalled(taken: Column, numbered: int, numbers: int) -> bool:
    """Whether so many numbered columns, or number columns, could be the vectors all the same."""
    if naming(taken.name) == Naming.NEUTRAL:
        return numbered > max(2, taken.width) or numbered >= _WIDE
    return naming(taken.name) == Naming.DETAIL and numbers > 1


def gives_way(rival: Column, other: Column) -> bool:
    """Whether a column in disguise is no match for one that can be read."""
    ours, theirs = naming(rival.name), naming(other.name)
    if theirs == Naming.DETAIL:
        return ours == Naming.DETAIL
    is_match = is_solid(other) or other.kind == "list"
    if not rival.width:  # named as the vectors are, but empty so far
        return is_match and (other.width > SHORT or theirs > Naming.NEUTRAL)
    if is_match and "sparse" in rival.name.lower():
        return True  # hybrid search keeps a sparse vector beside the dense one
    if not rival.name and not other.disguised and other.kind == "list" and rival.spelling in _MINOR:
        return True  # no name can say that it is a detail, so its cells must
    is_family = other.kind == "number" and is_solid(other) and other.width > 2
    if is_family and rival.spelling == "digest" and ours <= theirs:
        return True
    if rival.width <= SHORT and other.width >= _WIDE and ours < Naming.BARE:
        return ours <= Naming.NEUTRAL or is_solid(other)  # such as a projection for a plot
    if theirs >= max(ours, Naming.VECTOR) or ours > max(theirs, Naming.NEUTRAL):
        return theirs >= ours
    if is_solid(other) or (is_match and rival.vague):
        is_clear = is_solid(other) and (other.width > SHORT or theirs > Naming.NEUTRAL)
        is_small = rival.vague or rival.width <= SHORT
        is_slight = ours == Naming.DETAIL or (ours == Naming.NEUTRAL and is_small)
        if rival.width <= other.width or (is_clear and is_slight):
            return True
    if ours == Naming.DETAIL:
        return rival.vague or rival.width <= _MANY
    return rival.width < min(3, other.width)  # as a place is beside x, y and z


def replaces(rival: Column, usual: Column) -> bool:
    """Whether a column in disguise is plainly the vectors, and the usual ones are not."""
    if gives_way(rival, usual):
        return False
    if naming(rival.name) > Naming.NEUTRAL:
        return not is_solid(usual) or (usual.kind == "number" and rival.width >= usual.width)
    is_wide = is_solid(rival) and rival.width >= max(_WIDE, usual.width + 1)
    return is_wide and usual.kind == "number" and not is_solid(usual)
