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
    """One design, at the cheapest settings that met the target or else at its best.

    `nprobe` and `efSearch` are None for a backend without that setting.
    """

    spec: str
    candidates: int
    nprobe: int | None
    recall: float
    cost: float  # modelled microseconds a query; meaningful only beside other trials
    bytes_per_vector: float
    efSearch: int | None = None  # older files and pickles lack it

    def _figures(self) -> str:
        settings = {"candidates": self.candidates, "efSearch": self.efSearch, "nprobe": self.nprobe}
        return (
            f"recall {self.recall:.3f}  cost {self.cost:7.1f}  bytes {self.bytes_per_vector:5.0f}  "
            + "  ".join(f"{name} {value}" for name, value in settings.items() if value)
        )


@dataclass(frozen=True)
class Tuning:
    """`recall` is the chosen design's k-recall@k on `queries` held-out or given queries."""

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
        lines = [
            f"Chose {self.spec}",
            f"{self.k}-recall@{self.k} of {self.recall:.3f} on {self.queries:,} queries "
            f"(target {self.target_recall:g}). Tried:",
        ]
        for trial in self.trials:
            lines += [trial.spec, f"    {trial._figures()}"]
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
