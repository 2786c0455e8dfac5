"""An index's search settings as checked attributes."""

import difflib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .core import Index

_MEANT = {name.lower(): name for name in ("candidates", "nflip", "nprobe", "efSearch")}
_MEANT["k_factor"] = "candidates"


def refuse_lookalike(name: str) -> None:
    """Frameworks put attributes of their own on an index, so only likely slips are refused."""
    for match in difflib.get_close_matches(name.lower(), _MEANT, n=1, cutoff=0.8):
        raise AttributeError(f"an Index has no setting {name!r}; use {_MEANT[match]!r}")


class BackendSetting:
    """Lives in the faiss index of the one backend that has it."""

    def __init__(self, backend: str) -> None:
        self.backend = backend

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def _require(self, index: "Index", error: type[Exception]) -> None:
        backend = index._contents.backend
        if backend.setting != self.name:
            raise error(f"{self.name} is a setting of {self.backend}, not of {backend.name}")

    def __get__(self, index: "Index | None", owner: type) -> int:
        if index is None:
            return self  # type: ignore[return-value]
        self._require(index, AttributeError)
        return index._contents.backend.get_setting()

    def __set__(self, index: "Index", value: int) -> None:
        self._require(index, ValueError)
        with index._changing() as contents:
            contents.backend.set_setting(value)
