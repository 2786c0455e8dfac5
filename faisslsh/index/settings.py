"""An index's search settings: which exist, and how many candidates a search takes."""

import difflib
import math
from typing import Any, NamedTuple

from .._util import checks
from .backends import BACKENDS, Backend
from .tuning_report import Tuning

_MEANT = {name.lower(): name for name in ("candidates", "nflip", "nprobe", "efSearch")}
_MEANT["k_factor"] = "candidates"


def refuse_lookalike(name: str) -> None:
    """Frameworks put attributes of their own on an index, so only likely slips are refused."""
    for match in difflib.get_close_matches(name.lower(), _MEANT, n=1, cutoff=0.8):
        raise AttributeError(f"an Index has no setting {name!r}; use {_MEANT[match]!r}")


def not_a_setting(name: str, backend: Backend) -> str:
    owners = " and ".join(cls.__name__ for cls in BACKENDS if cls.setting == name)
    return f"{name} is a setting of {owners}, not of {backend.name}"


def checked_setting(name: str, value: Any, backend: Backend, tuned: bool) -> int | None:
    """None for a setting that is ignored: a program cannot know which backend was chosen for it."""
    if backend.setting == name:
        return backend.checked_setting(value)
    if not tuned or name != "nprobe":
        raise ValueError(not_a_setting(name, backend))
    checks.integer(name, value, 1, checks.MAX_ROWS)
    checks.warn(
        f"{not_a_setting(name, backend)}, which build_index chose, so it is ignored; for a higher "
        f"recall raise {backend.setting or 'candidates'} or target_recall"
    )
    return None


def effort_of_call(given: dict[str, Any], backend: Backend, tuned: bool) -> int | None:
    checked = {
        name: checked_setting(name, value, backend, tuned)
        for name, value in given.items()
        if value is not None
    }
    return checked.get(str(backend.setting))


def backend_setting(name: str, doc: str) -> Any:
    """An attribute of Index that only one kind of backend has."""
    return property(
        lambda index: index._get_setting(name),
        lambda index, value: index._set_setting(name, value),
        doc=doc,
    )


class TunedFor(NamedTuple):
    """`build_index` found that k results need this many candidates. It outlasts the rows."""

    k: int
    candidates: int

    @classmethod
    def restored(cls, saved: Any, tuning: Tuning | None) -> "TunedFor | None":
        """Files of version 1 have only the tuning report."""
        if saved is None:
            return None if tuning is None else cls(tuning.k, tuning.candidates)
        k, candidates = (checks.integer("tuned_for", value, 1, checks.MAX_K) for value in saved)
        return cls(k, candidates)

    def scaled(self, candidates: int, k: int) -> int:
        """A larger k gets candidates in proportion, unless the user has set another number."""
        if k > self.k and candidates == self.candidates:
            return math.ceil(candidates * k / self.k)
        return candidates
