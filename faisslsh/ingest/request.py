"""What a build is asked for."""

from typing import NamedTuple

from ..evaluation.methods import _from_spec
from ..index import Index, index_factory
from ..index.internal import Internals

__all__: list[str] = []


class BuildRequest(NamedTuple):
    """A design, whose settings may follow a semicolon; or else the goal to choose one by."""

    metric: str
    spec: str | None = None
    k: int = 10
    target_recall: float = 0.95
    max_bytes: float | None = None

    def describes(self, index: Index) -> bool:
        if self.spec is not None:
            return _design(index) == _design(empty_index(index.d, self.spec, self.metric))
        tuning = index.tuning
        return tuning is not None and self == BuildRequest(
            index.encoder.metric, None, tuning.k, tuning.target_recall, tuning.max_bytes
        )


def spec_with_settings(index: Index) -> str:
    """As --spec takes it."""
    given = Internals(index).settings.items()
    settings = ",".join(f"{name}={value}" for name, value in given if value)
    return f"{index.spec}{';' * bool(settings)}{settings}"


def _design(index: Index) -> tuple[object, ...]:
    return index.spec, index.encoder.metric, Internals(index).settings


def empty_index(d: int, spec: str, metric: str) -> Index:
    try:
        return _from_spec(d, spec, metric, None)
    except ValueError:
        index_factory(d, spec.partition(";")[0], metric)  # the same error, without compare's advice
        raise
