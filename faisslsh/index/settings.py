"""An index's search settings: which exist, and how many candidates a search takes."""

import difflib
import math
import re
from typing import Any, NamedTuple

from .._util import checks
from .backends import BACKENDS, Backend
from .tuning_report import Tuning

_MEANT = {name.lower(): name for name in ("candidates", "nflip", "nprobe", "efSearch")}
_MEANT["k_factor"] = "candidates"
_NO_EFFECT = {
    "ef": "use efSearch",
    "efConstruction": "a graph's only choice is its number of links, as in Graph32",
    **dict.fromkeys(
        ("backend", "rerank", "lengths", "metric", "nbits"), "it is fixed when the index is made"
    ),
}


def refuse_lookalike(name: str) -> None:
    """Frameworks put attributes of their own on an index, so only likely slips are refused."""
    for match in difflib.get_close_matches(name.lower(), _MEANT, n=1, cutoff=0.8):
        raise AttributeError(f"an Index has no setting {name!r}; use {_MEANT[match]!r}")
    if name in _NO_EFFECT:
        checks.warn(f"setting {name} on an Index has no effect; {_NO_EFFECT[name]}")


def not_a_setting(name: str, backend: Backend) -> str:
    owners = " and ".join(cls.__name__ for cls in BACKENDS if cls.setting == name)
    return f"{name} is a setting of {owners}, not of {backend.name}"


def checked_setting(name: str, value: Any, backend: Backend, tuned: bool) -> int | None:
    """None for a setting that is ignored: a program cannot know which backend was chosen for it."""
    if backend.setting == name:
        return backend.checked_setting(value)
    if not tuned or name == "nflip":
        raise ValueError(not_a_setting(name, backend))
    checks.integer(name, value, 1, checks.MAX_ROWS)
    checks.warn(
        f"{not_a_setting(name, backend)}, which build_index chose, so it is ignored; for a higher "
        f"recall raise {backend.setting or 'candidates'} or target_recall"
    )
    return None


def value_of(name: str, backend: Backend, tuned: bool) -> int:
    if backend.setting == name:
        return backend.get_setting()
    if tuned and name == "nprobe" and backend.setting:
        return 1  # build_index used to choose IVF here, and programs do `index.nprobe *= 2`
    raise AttributeError(not_a_setting(name, backend))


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


def _count(value: Any) -> int:
    return checks.integer("tuned_for", value, 1, checks.MAX_K)


class TunedFor(NamedTuple):
    """`build_index` found that k results need these settings. It outlasts the rows."""

    k: int
    candidates: int
    efSearch: int | None = None
    hamming_candidates: int | None = None  # what the same codes need without their lengths

    @classmethod
    def restored(cls, saved: Any, tuning: Tuning | None) -> "TunedFor | None":
        """Files of version 1 have only the tuning report."""
        if saved is None:
            return None if tuning is None else cls._from_report(tuning)
        k, candidates, *rest = saved
        k, candidates = (_count(value) for value in (k, candidates))
        return cls(k, candidates, *(None if value is None else _count(value) for value in rest))

    @classmethod
    def _from_report(cls, tuning: Tuning) -> "TunedFor | None":
        trials = {trial.spec: trial for trial in tuning.trials}
        chosen = trials.get(tuning.spec)
        plain = trials.get(re.sub(r",\w+,Len", ",Flat", tuning.spec))
        hamming = None if plain is None or plain is chosen else plain.candidates
        return cls.restored(
            (tuning.k, tuning.candidates, chosen and chosen.efSearch, hamming), None
        )

    def exported(self, candidates: int) -> int | None:
        """faiss's candidates for the tuned recall, unless the user has set another number."""
        return self.hamming_candidates if candidates == self.candidates else None

    def scaled(self, k: int, effort: int) -> tuple[int, int]:
        """The candidates and effort of a search, while the user has not set other candidates.

        Both follow a larger k in proportion. Candidates also follow a changed efSearch, which
        alone would gain little.
        """
        growth = max(1, k / self.k)
        if effort == self.efSearch:
            effort = min(checks.MAX_K, math.ceil(effort * growth))
        elif self.efSearch:
            growth = effort / self.efSearch
        return math.ceil(self.candidates * growth), effort
