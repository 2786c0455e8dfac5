"""What an index asks of a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ... import _kernels, storage
from ..._util.types import Array, Arrays, Results
from ..change import Change
from ..codes import EncodedRows, RowFormat
from ..codes.lengths import check_factors
from ..filters import RowFilter
from ..plan import Plan
from ..scans.ranges import RangeResults, scan_within

CANDIDATES_PER_K = 10


class TrueVectors(NamedTuple):
    """The stored vectors, for a backend that can build better with them."""

    rescorer: _kernels.VectorRescorer
    of_rows: Callable[[Array], Array]  # as float32


LazyVectors = Callable[[], TrueVectors | None]


class Backend(ABC):
    """Holds codes and finds the nearest. Rows count from 0 in order of addition, and never move.

    A subclass supplies the abstract members, and `search` or `finder`. The rest have defaults.
    The index hides removed rows behind a filter, and drops them through `keeping`.
    """

    form: ClassVar[str]  # how a spec names it, for messages
    pattern: ClassVar[str]  # the same as a regular expression, whose groups become `sizes`
    setting: ClassVar[str | None] = None  # the name of its effort
    default_effort: ClassVar[int] = 0
    replaces_cheaply: ClassVar[bool] = False  # if not, only an index of positions calls `replaced`
    settles: ClassVar[bool] = False  # whether its finder can follow a stopping rule
    walks: ClassVar[bool] = False  # whether it follows links under that rule
    takes_conditions: ClassVar[bool] = False  # as its finder does; if not, filters are bitmaps
    # Compacting at a fixed share keeps a removal's amortized cost constant.
    max_removed_share: ClassVar[float] = 0.2
    effort: int | None = None  # as the user has set it
    is_trained = True
    training_rows_wanted = 0

    def __init__(self, format: RowFormat, *sizes: int) -> None:
        self.format, self.sizes = format, sizes
        self.nbits, self.code_size = format.nbits, format.code_size

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def coded(self, rows: Array | None = None) -> EncodedRows:
        """Some rows, or all in order. All may be a view that the next change invalidates."""

    @abstractmethod
    def appended(
        self, new: EncodedRows, change: Change, vectors: LazyVectors = lambda: None
    ) -> "Backend":
        """A backend with more rows: a new one, or this one after `change.in_place`.

        `vectors` include those of the new rows.
        """

    @abstractmethod
    def binary_index(self) -> Any:
        """A faiss.IndexBinary with all rows."""

    @abstractmethod
    def bytes_per_row(self) -> float: ...

    @property
    def is_steady(self) -> bool:
        """Whether `finder` and `effort` change only with the index."""
        return True

    def search(self, queries: _kernels.Queries, plan: Plan) -> Results:
        """For a block: distances and rows, (nq, candidates), best first and padded with -1."""
        raise NotImplementedError

    def finder(self, reranked: bool) -> _kernels.Finder | None:
        """The compiled search for one query. Where there is a `search` too, the two agree."""
        return None

    def range_search(self, codes: Array, radius: int, row_filter: RowFilter | None) -> RangeResults:
        """The rows at a Hamming distance below the radius, by (query, distance, row)."""
        return scan_within(self.coded_for_scans().codes, codes, radius, row_filter)

    def coded_for_scans(self) -> EncodedRows:
        """All rows, for a caller that comes back. If that takes a copy, the copy is kept."""
        return self.coded()

    def visiting_order(self, rows: Array) -> Array:
        """An order of these rows in which searches around each are fastest."""
        return np.arange(len(rows))

    def code_view(self) -> _kernels.CodeView:
        """The rows in place, for a rerank that reads codes."""
        return _kernels.CodeView(*self.coded(), None)

    @staticmethod
    def default_candidates(k: int, effort: int) -> int:
        return CANDIDATES_PER_K * k

    def checked_effort(self, value: Any) -> int:
        raise NotImplementedError

    def trained(
        self, n: int, codes_of: Callable[[Array], Array], rng: np.random.Generator
    ) -> "Backend":
        """For an untrained backend, which may refuse n rows or ask for the codes of some."""
        raise NotImplementedError

    def emptied(self) -> "Backend":
        """A new backend with the same design, training and effort."""
        backend = type(self)(self.format, *self.sizes)
        backend.effort = self.effort
        return backend

    def keeping(self, rows: Array) -> "Backend":
        """A new backend with only these rows, which ascend."""
        return self._holding(self.coded(rows))

    def replaced(self, rows: Array, new: EncodedRows, change: Change) -> "Backend":
        """Like `appended`, with other codes in some distinct rows. By default, a rebuild."""
        return self._holding(self.coded().with_rows(rows, new))

    def to_save(self) -> dict[str, storage.ToSave]:
        """All its arrays. A backend that is searched in place overrides this and `opened`."""
        codes, factors = self.coded()
        lengths = {} if factors is None else {"factors": factors}
        return {"codes": codes, **lengths, **self.saved_arrays()}

    def opened(self, arrays: storage.StoredArrays) -> "Backend":
        """For an empty backend. Raises ValueError for arrays that it would be unsafe to search."""
        codes, factors = storage.expect(arrays, "codes", np.uint8, (None, self.code_size)), None
        if self.format.lengths:
            factors = storage.expect(arrays, "factors", np.float32, (len(codes), 2))
        self.check(coded := EncodedRows(codes, factors))
        return self.restored(coded, arrays)

    def check(self, coded: EncodedRows) -> None:
        """For rows from a file."""
        if self.nbits % 8 and (coded.codes[:, -1] >> self.nbits % 8).any():
            raise ValueError("its codes have spare bits set")
        if coded.factors is not None:
            check_factors(coded.factors, self.format.metric)

    def saved_arrays(self) -> Arrays:
        """What it takes, beside codes and factors, to restore this backend quickly and exactly."""
        return {}

    def restored(self, coded: EncodedRows, arrays: Arrays) -> "Backend":
        """For an empty backend. Checks its own arrays, and raises ValueError if they are wrong."""
        return self._holding(coded)

    def _holding(self, coded: EncodedRows) -> "Backend":
        backend = self.emptied()
        return backend.appended(coded, Change.unshared()) if len(coded.codes) else backend
