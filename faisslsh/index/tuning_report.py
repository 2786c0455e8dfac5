"""The record of how `build_index` chose a design. It is saved with the index."""

from dataclasses import asdict, dataclass, fields
from typing import Any


def _check_types(record: Any) -> None:
    for field in fields(record):
        value, kind = getattr(record, field.name), field.type
        if field.name != "trials" and not isinstance(value, kind):  # type: ignore[arg-type]
            raise TypeError(f"the tuning record's {field.name} is {value!r}")


@dataclass(frozen=True)
class Trial:
    """One design, at the cheapest settings that met the target or else at its best."""

    spec: str
    candidates: int
    nprobe: int | None
    recall: float
    cost: float  # modelled microseconds a query; meaningful only beside other trials
    bytes_per_vector: float


@dataclass(frozen=True)
class Tuning:
    """`recall` is the chosen design's k-recall@k on `queries` held-out rows."""

    k: int
    target_recall: float
    max_bytes: float | None
    queries: int
    spec: str
    candidates: int
    recall: float
    trials: tuple[Trial, ...]

    @property
    def met(self) -> bool:
        return self.recall >= self.target_recall

    def __str__(self) -> str:
        width = max((len(trial.spec) for trial in self.trials), default=0)
        lines = [
            f"{self.spec}: {self.k}-recall@{self.k} of {self.recall:.3f} on {self.queries} "
            f"rows, each held out in turn (target {self.target_recall:g})",
            f"{'tried':<{width}}  candidates  nprobe  recall      cost   bytes",
        ]
        lines += [
            f"{t.spec:<{width}}  {t.candidates:>10}  {t.nprobe or '-':>6}  {t.recall:6.3f}"
            f"  {t.cost:8.1f}  {t.bytes_per_vector:6.0f}"
            for t in self.trials
        ]
        lines.append("cost: modelled microseconds a query; bytes: memory a vector")
        return "\n".join(lines)

    def _to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def _from_json(cls, saved: dict[str, Any]) -> "Tuning":
        tuning = cls(**{**saved, "trials": tuple(Trial(**trial) for trial in saved["trials"])})
        for record in (tuning, *tuning.trials):
            _check_types(record)
        if tuning.k < 1:
            raise ValueError(f"the tuning record's k is {tuning.k}")
        return tuning
