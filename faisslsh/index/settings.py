"""The search settings as users name them: which exist, their checks, and their saved form."""

import difflib
import re
from typing import Any

from .._util import checks
from .backends import BACKENDS, Backend
from .contents import Contents
from .plan import Planner, Settings, Tuned
from .rule import MOST_CARE
from .tuning_report import Tuning

_MEANT = {
    name.lower(): name for name in ("candidates", "nflip", "nprobe", "efSearch", "target_recall")
}
_MEANT["k_factor"] = "candidates"
_NO_EFFECT = {
    "ef": "use efSearch",
    "efConstruction": "a graph's only choice is its number of links, as in Graph32",
    **dict.fromkeys(
        ("backend", "rerank", "lengths", "metric", "nbits"), "it is fixed when the index is made"
    ),
}
# A program cannot know which backend build_index chose, so it may use either of these on any.
_OF_TUNED_BACKENDS = ("efSearch", "nprobe")


def refuse_lookalike(name: str) -> None:
    """Frameworks put attributes of their own on an index, so only likely slips are refused."""
    for match in difflib.get_close_matches(name.lower(), _MEANT, n=1, cutoff=0.8):
        raise AttributeError(f"an Index has no setting {name!r}; use {_MEANT[match]!r}")
    if name in _NO_EFFECT:
        checks.warn(f"setting {name} on an Index has no effect; {_NO_EFFECT[name]}")


def _not_a_setting(name: str, backend: Backend) -> str:
    owners = " and ".join(cls.__name__ for cls in BACKENDS if cls.setting == name)
    return f"{name} is a setting of {owners}, not of {backend.name}"


def checked_candidates(value: Any) -> int | None:
    return None if value is None else checks.integer("candidates", value, 1, checks.MAX_K)


def checked_target(value: Any, contents: Contents) -> float:
    target = checks.real("target_recall", value, 1e-6, 1)
    if not contents.parts().error:
        backend, lacks = contents.backend, []
        lacks += ["stored vectors (RFP16, RFlat or RSQ8)"] * (not contents.reranker.keeps_vectors)
        lacks += ["a sign encoder with Len"] * (not backend.format.lengths)
        lacks += [f"the backend Graph or Flat, not {backend.name}"] * (not backend.settles)
        setting = backend.setting or ("candidates" if contents.reranker.keeps_vectors else None)
        advice = f"on this index, set {setting}" if setting else "without them, use more bits"
        raise ValueError(f"target_recall needs {' and '.join(lacks)}; {advice} for a higher recall")
    return target


def checked_effort(name: str, value: Any, backend: Backend, tuned: Tuned | None) -> int | None:
    """None for a setting that is ignored."""
    if backend.setting == name:
        return backend.checked_effort(value)
    if not tuned or name not in _OF_TUNED_BACKENDS:
        raise ValueError(_not_a_setting(name, backend))
    checks.integer(name, value, 1, checks.MAX_ROWS)
    checks.warn(
        f"{_not_a_setting(name, backend)}, which build_index chose, so it is ignored; for a higher "
        f"recall raise {backend.setting or 'candidates'} or target_recall"
    )
    return None


def effort_as_read(name: str, backend: Backend, tuned: Tuned | None) -> int:
    if backend.setting != name:
        if tuned and name in _OF_TUNED_BACKENDS:
            return 1
        raise AttributeError(_not_a_setting(name, backend))
    if (effort := backend.effort) is not None:
        return effort
    return (tuned and tuned.efSearch) or backend.default_effort


def of_call(
    contents: Contents,
    own: Settings,
    candidates: Any = None,
    efSearch: Any = None,
    nprobe: Any = None,
    nflip: Any = None,
    target_recall: Any = None,
) -> Settings:
    """The index's settings, under those that one call gives."""
    backend, target = contents.backend, own.target_recall
    effort = None
    if not efSearch is nprobe is nflip is None:
        for name, value in (("efSearch", efSearch), ("nprobe", nprobe), ("nflip", nflip)):
            if value is not None:
                checked = checked_effort(name, value, backend, own.tuned)
                effort = effort if checked is None else checked
    if target_recall is not None:
        target = checked_target(target_recall, contents)
        if effort is None and candidates is None:
            return Settings(None, None, own.tuned, target)
    # Users can also change the backend's on `binary_index`.
    if effort is None and (effort := backend.effort) is not None:
        effort = backend.checked_effort(effort)
    candidates = own.candidates if candidates is None else checked_candidates(candidates)
    return Settings(candidates, effort, own.tuned, target)


def planner_of(contents: Contents, own: Settings, *given: Any) -> Planner:
    """Checks the settings that a call gives, as to `of_call`."""
    settings = of_call(contents, own, *given)
    parts, takes_conditions = contents.parts(), contents.backend.takes_conditions
    return Planner(settings, parts, contents.ids.alive, takes_conditions)


def backend_setting(name: str, doc: str) -> Any:
    """An attribute of Index that only one kind of backend has."""
    return property(
        lambda index: effort_as_read(name, index._contents.backend, index._settings.tuned),
        lambda index, value: index._set_effort(name, value),
        doc=doc,
    )


def _tuned_from(tuning: Tuning) -> Tuned:
    trials = {trial.spec: trial for trial in tuning.trials}
    chosen = trials.get(tuning.spec)
    plain = trials.get(re.sub(r",\w+,Len", ",Flat", tuning.spec))
    hamming = None if plain is None or plain is chosen else plain.candidates
    return _checked_tuned(tuning.k, tuning.candidates, chosen and chosen.efSearch, hamming)


def _checked_tuned(
    k: Any,
    candidates: Any,
    effort: Any = None,
    hamming: Any = None,
    extra_care: Any = 0,
    next_review: Any = None,
    may_round: Any = False,
    rows: Any = 0,
) -> Tuned:
    def count(value: Any) -> int | None:
        return None if value is None else checks.integer("tuned_for", value, 1, checks.MAX_K)

    return Tuned(
        checks.integer("tuned_for", k, 1, checks.MAX_K),
        count(candidates),
        count(effort),
        count(hamming),
        checks.real("tuned_for", extra_care, -MOST_CARE, 2 * MOST_CARE),
        count(next_review),
        checks.flag("tuned_for", may_round),
        checks.integer("tuned_for", rows, 0, 2**63 - 1),
    )


def saved(settings: Settings) -> dict[str, Any]:
    given = settings._asdict()
    return {"tuned_for": given.pop("tuned"), "settings": given}


def restored(header: dict[str, Any], tuning: Tuning | None, contents: Contents) -> Settings:
    """Version 1 has only the tuning report. Up to version 2, tuned numbers stand as settings."""
    if (numbers := header.get("tuned_for")) is not None:
        tuned: Tuned | None = _checked_tuned(*numbers)
    else:
        tuned = _tuned_from(tuning) if tuning else None
    backend, target = contents.backend, None
    if "settings" in header:
        if (target := header["settings"]["target_recall"]) is not None:
            target = checked_target(target, contents)
        candidates, effort = header["settings"]["candidates"], header["settings"]["effort"]
    else:
        candidates, effort = header["candidates"], header["setting"]
        if tuned and candidates is None:
            tuned = tuned._replace(candidates=None)
        elif tuned and candidates == tuned.candidates:
            candidates = None
    effort = backend.checked_effort(effort) if backend.setting and effort is not None else None
    return Settings(checked_candidates(candidates), effort, tuned, target)
