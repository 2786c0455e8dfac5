from ._util.types import Array

PANEL: int
HADAMARD_MIN_SIZE: int

def levels() -> list[str]: ...
def level() -> str: ...
def set_level(name: str) -> None: ...
def first_bad_row(x: Array, limit: float) -> int: ...
def unit_rows(x: Array, out: Array) -> None: ...

class Plan:
    def __init__(
        self,
        d: int,
        nbits: int,
        scale: Array,
        bias: Array,
        window: Array | None,
        unit_length: bool,
        limit: float,
    ) -> None: ...
    def use_dense(self, panels: Array) -> None: ...
    def use_hadamard(self, multipliers: Array) -> None: ...
    def use_bilinear(self, left: Array, right: Array, pairs: Array) -> None: ...
    def run(self, x: Array, codes: Array | None, margins: Array | None) -> int: ...
    def try_codes(self, x: object, max_rows: int) -> Array | None: ...
    def run_sparse(
        self,
        starts: Array,
        columns: Array,
        values: Array,
        codes: Array | None,
        margins: Array | None,
    ) -> int: ...

class Scan:
    def __init__(
        self,
        codes: Array,
        queries: Array,
        allowed: Array | None,
        k: int,
        expected_rows: int,
        sliced: bool,
    ) -> None: ...
    def feed(self, start: int, stop: int) -> None: ...
    def finish(self) -> tuple[Array, Array]: ...

def merge_parts(distances: Array, rows: Array) -> tuple[Array, Array]: ...
def rerank_vectors(
    candidates: Array,
    queries: Array,
    head: Array,
    slots: Array | None,
    tail: Array,
    similarity: bool,
    distances: Array,
    rows: Array,
) -> None: ...
def rerank_margins(
    candidates: Array, margins: Array, codes: Array, distances: Array, rows: Array
) -> None: ...
