from collections.abc import Callable

from ._util.types import Array, Results

PANEL: int
HADAMARD_MIN_SIZE: int
LIVE_BLOCK_ROWS: int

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

class QueryEncoder:
    def __init__(
        self,
        reduction: Plan | None,
        projection: Plan,
        period: Array | None,
        vector_limit: float,
        max_queries: int,
        center: Center | None = None,
    ) -> None: ...
    @staticmethod
    def for_codes(nbits: int, max_queries: int) -> QueryEncoder: ...

class Center:
    def __init__(self, values: Array | None, d: int, metric: str) -> None: ...
    def moments(self, x: Array) -> Array: ...
    def sparse_moments(self, starts: Array, columns: Array, values: Array) -> Array: ...
    def code_rows(self, moments: Array, margins: Array, codes: Array, factors: Array) -> None: ...
    def stretches(self, moments: Array) -> Array: ...
    def terms(self, moments: Array, margins: Array) -> Array: ...

class Queries:
    n: int
    codes: Array
    margins: Array | None
    vectors: Array | None
    terms: Array | None
    def __init__(
        self,
        d: int,
        nbits: int,
        codes: Array,
        margins: Array | None,
        vectors: Array | None,
        terms: Array | None,
    ) -> None: ...
    def __getitem__(self, which: slice | Array) -> Queries: ...

class Finder:
    needs_margins: bool
    max_queries: int
    def find_all(
        self,
        queries: Queries,
        k: int,
        count: int,
        effort: int,
        row_filter: tuple[Array, int, int, bool] | None,
        reranked: bool,
    ) -> Results: ...

class ScanFinder(Finder):
    def __init__(self, codes: Array, nbits: int, max_queries: int) -> None: ...

def order_by_factors(factors: Array, queries: Queries, rows: Array) -> None: ...

class LengthScan:
    def __init__(
        self,
        codes: Array,
        factors: Array,
        queries: Queries,
        order: Array | None,
        allowed: Array | None,
        k: int,
        bars: Array | None,
        expected_rows: int,
    ) -> None: ...
    def feed(self, start: int, stop: int) -> None: ...
    def finish(self, keys: Array) -> None: ...

def merge_keys(
    keys: Array,
    queries: Queries,
    start: int,
    stop: int,
    in_order: bool,
    distances: Array,
    rows: Array,
) -> None: ...

class LengthScanFinder(Finder):
    def __init__(self, codes: Array, factors: Array, nbits: int, max_queries: int) -> None: ...

GRAPH_COLUMN: int
GRAPH_RUN: int
GRAPH_MAX_LINKS: int

class GraphView:
    def __init__(
        self,
        records: Array,
        factors: Array | None,
        links: Array,
        entries: Array,
        places: Array,
        owners: Array,
        nbits: int,
        max_links: int,
        inner_product: bool,
    ) -> None: ...

class GraphFinder(Finder):
    def __init__(self, graph: GraphView, needs_margins: bool, max_queries: int) -> None: ...
    def probe(
        self,
        queries: Queries,
        hidden: Array,
        k: int,
        count: int,
        effort: int,
        row_filter: tuple[Array, int, int, bool] | None,
    ) -> tuple[Array, tuple[int, int, int]]: ...

class GraphBatch:
    chosen: Array
    def __init__(
        self, graph: GraphView, rows: Array, is_linked_to: bool, in_links: Array | None
    ) -> None: ...
    def choose_links(self, start: int, stop: int, width: int) -> None: ...
    def attach(self) -> None: ...
    def link_back(self, part: int, parts: int) -> None: ...
    def count_links(self) -> None: ...
    def with_landmarks(self, landmarks: Array, most: int) -> Array: ...

def is_one_cycle(following: Array) -> bool: ...
def nearest_entries(graph: GraphView, rows: Array, nearest: Array) -> None: ...
def mend_links(graph: GraphView, gone: Array, rows: Array, starved: Array) -> None: ...
def close_ring(graph: GraphView, gone: Array, rows: Array) -> None: ...

class CodeRows:
    def __init__(self, codes: Array, factors: Array | None, slots: Array | None) -> None: ...

class VectorRows:
    def __init__(self, head: Array, tail: Array, slots: Array | None) -> None: ...

def read_records(descriptor: int, start: int, rows: Array, records: Array) -> None: ...

class Rescorer:
    def rescore_all(
        self,
        queries: Queries,
        start: int,
        stop: int,
        candidates: Array,
        distances: Array,
        rows: Array,
    ) -> None: ...

class FloatRescorer(Rescorer):
    def __init__(self, vectors: VectorRows, d: int, similarity: bool) -> None: ...

def pack_halves(x: Array) -> Array: ...
def pack_int8(x: Array, anchor: Array | None, metric: str) -> Array: ...

class Int8Rescorer(Rescorer):
    def __init__(self, records: VectorRows, d: int, anchor: Array | None, metric: str) -> None: ...

class MarginRescorer(Rescorer):
    def __init__(self, codes: CodeRows, nbits: int) -> None: ...

class EstimateRescorer(Rescorer):
    def __init__(self, codes: CodeRows, nbits: int) -> None: ...

class RangeScan:
    def __init__(
        self,
        queries: Array,
        query_keys: Array,
        codes: Array,
        row_keys: Array,
        ceilings: Array,
        lead_ceilings: Array | None,
        allowed: Array | None,
        diagonal: int,
        expected_rows: int,
    ) -> None: ...
    def feed(self, start: int, stop: int, enough: int) -> tuple[int, Array]: ...

def score_pairs(
    rescorer: Rescorer,
    queries: Queries,
    owners: Array,
    rows: Array,
    threshold: float,
    descending: bool,
) -> Array: ...

class IdTable:
    def __init__(
        self, rows: int, numbers: Array | None, live: Array | None, removed_before: Array | None
    ) -> None: ...
    def to_ids(self, rows: Array) -> None: ...
    def to_rows(self, places: Array) -> None: ...

class Keys:
    def __init__(self, data: Array, offsets: Array | None) -> None: ...
    def copy_to(self, chosen: Array, out: Array) -> None: ...

class RowTable:
    count: int
    capacity: int
    def __init__(self, capacity: int) -> None: ...
    def extend(self, keys: Keys) -> None: ...
    def last_rows(self, keys: Keys, wanted: Keys) -> Array: ...
    def all_rows(self, keys: Keys, wanted: Keys) -> tuple[list[int], list[int]]: ...

def search(
    encoder: QueryEncoder,
    finder: Finder,
    rescorer: Rescorer | None,
    ids: IdTable,
    x: object,
    k: int,
    count: int,
    effort: int,
    row_filter: tuple[Array, int, int, bool] | None,
) -> Results | None: ...

class Call:
    def __init__(
        self,
        contents: object,
        given_candidates: int | None,
        given_effort: int | None,
        guard: Callable[[], bool] | None,
        parts: tuple[QueryEncoder, Finder, Rescorer | None, IdTable],
        request: tuple[int, int, int, object],
    ) -> None: ...

class Shortcut:
    version: int
    def forget(self) -> None: ...
    def remember(self, version: int, call: Call) -> None: ...
    def searches_running(self) -> int: ...
    def search(
        self, contents: object, x: object, k: int, candidates: int | None, effort: int | None
    ) -> Results | None: ...

def split_lines(text: str) -> list[str]: ...
def quotes_enclose_cells(line: str, delimiter: str) -> bool: ...
def parse_numbers(
    rows: list[str], delimiter: str, mark: str, targets: Array, out: Array
) -> list[int]: ...
