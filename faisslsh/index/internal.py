"""The one way in for the rest of the package, where an Index's public names are not enough."""

import copy
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import storage
from .._kernels import FieldKindError
from .._util.checks import MAX_ROWS
from .._util.memory import bulk_zeros, spilling_to
from .._util.parallel import spans
from .._util.rows import Rows
from .._util.types import Array, Arrays, FilePath, Results, Vectors
from ..encoders import Packed
from . import growth
from .backends.multihash import BUCKET_BYTES
from .change import Change, Progress, progress
from .codes import EncodedRows, comparable_rows
from .conditions import Filter, Narrowing, Where, narrowed_search
from .core import Index
from .fields import Fields, GivenFields, Values, as_fields
from .fields.column import Column
from .fields.given import check_names as check_field_names
from .growth import Reviewed, Young
from .ids import IdMap, Ids, Selection, Texts, as_id_matrix, as_ids, as_ordered_ids, as_shaped_ids
from .ids.columns import distinct_texts
from .ids.given import IdKindError, selected
from .plan import FEW_ROWS, Planner, Settings, Tuned, make_plan
from .rerankers.base import Opener
from .rerankers.floats import FLOAT16_MAX
from .rule import MOST_CARE, STEPS_PER_CARE, care_for
from .search import in_blocks
from .settings import of_call
from .tuning_report import Trial, Tuning

__all__ = [
    "BUCKET_BYTES",
    "FEW_ROWS",
    "FLOAT16_MAX",
    "MOST_CARE",
    "STEPS_PER_CARE",
    "EncodedRows",
    "FieldKindError",
    "Filter",
    "GivenFields",
    "IdKindError",
    "Ids",
    "Internals",
    "Progress",
    "Reviewed",
    "Selection",
    "Settings",
    "Texts",
    "Trial",
    "Tuned",
    "Tuning",
    "Where",
    "Work",
    "Young",
    "as_fields",
    "as_id_matrix",
    "as_ids",
    "as_ordered_ids",
    "as_shaped_ids",
    "building_into",
    "care_for",
    "check_field_names",
    "comparable_rows",
    "id_bytes",
    "progress",
    "reporting_to",
    "restored_index",
    "selected",
    "set_reviewer",
]

_ROWS_PER_BLOCK = 2**14


class Work(NamedTuple):
    """Of an average query. A backend other than a graph counts only the last."""

    scored: float = 0  # codes reached along links
    expanded: float = 0  # lists of links read
    scanned: float = 0  # codes read in order, where that was cheaper than a walk
    reranked: float = 0


def restored_index(content: dict[str, Any], arrays: Arrays) -> Index:
    index = Index.__new__(Index)
    index._restore(content, arrays)
    return index


def set_reviewer(reviewer: Callable[[Young], Reviewed]) -> None:
    growth.reviewer = reviewer


def id_bytes(count: int, ids: Ids | None) -> int:
    """The memory that these ids would take in an index. Refuses those that it would refuse."""
    empty = IdMap()
    return empty.appended(empty.new_ids(count, None if ids is None else as_ids(ids))).nbytes()


@contextmanager
def reporting_to(report: Progress) -> Iterator[None]:
    """Slow steps of this thread's calls tell `report` how far they are."""
    token = progress.set(report)
    try:
        yield
    finally:
        progress.reset(token)


@contextmanager
def building_into(path: FilePath) -> Iterator[None]:
    """Meanwhile this thread's new vectors, and codes on their way, lie on the disk of `path`."""
    folder = storage.check_target(path).parent
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:  # now, and not after the build
        raise OSError(error.errno, error.strerror, str(path)) from None
    with storage.naming_failures(path, only_if_full=True), spilling_to(folder):
        yield


class Internals:
    def __init__(self, index: Index) -> None:
        self._index = index

    def rows(self, x: Vectors) -> Rows:
        """x, checked for its type and shape."""
        return self._index.encoder._rows(x)

    @property
    def width(self) -> int:
        """The columns of a row: d, or the bytes of a packed code."""
        return self.rows([]).d

    def require_trained(self) -> None:
        self._index._require_trained()

    @property
    def training_rows_wanted(self) -> int:
        index = self._index
        axes = index.encoder._options.get("pca") or 0
        return max(index._contents.backend.training_rows_wanted, 4 * axes)

    @property
    def settings(self) -> dict[str, Any]:
        """`target_recall` where that decides; or else `candidates`, and the backend's setting."""
        index = self._index
        names = ["candidates", index._contents.backend.setting]
        names = names if index.target_recall is None else ["target_recall"]
        return {name: getattr(index, name) for name in names if name}

    def settings_of_call(self, **given: Any) -> Settings:
        """All that decides the effort of a `search` with these settings, checked."""
        index, names = self._index, ("candidates", "efSearch", "nprobe", "nflip", "target_recall")
        return of_call(index._contents, index._settings, *map(given.get, names))

    def candidates_for(self, k: int, settings: Settings | None = None) -> int:
        parts = self._index._contents.parts()
        plan = make_plan(
            k, settings or self.settings_of_call(), parts._replace(rows=MAX_ROWS), None
        )
        return plan.candidates

    def search(
        self,
        x: Vectors,
        k: int,
        settings: Settings,
        allow: Selection | None = None,
        hidden: Array | None = None,
        work: Array | None = None,
        *,
        exclude: Selection | None = None,
        where: Where | None = None,
        distinct: bool | str = False,
    ) -> Results:
        """`Index.search` with these settings alone. See `in_blocks` for `hidden` and `work`."""
        index = self._index
        with index._searches:
            contents = (search := index._new_search()).contents
            parts, takes_conditions = contents.parts(), contents.backend.takes_conditions
            planner = Planner(settings, parts, contents.ids.alive, takes_conditions)
            narrowing = Narrowing(index, allow, exclude, where, distinct)
            if hidden is None and work is None:
                return narrowed_search(search, planner, x, k, narrowing)
            plan = planner.plan_for(k, narrowing.condition(contents))
            return in_blocks(search, x, plan, hidden, work)

    def probe(
        self, x: Rows, k: int, settings: Settings, hidden: Array | None
    ) -> tuple[Array, Work]:
        """The ids that a search finds if query i's rows `hidden[i]` are absent, and its work."""
        work = np.zeros(len(Work._fields), np.int64)
        found = self.search(x, k, settings, None, hidden, work)[1]
        return found, Work(*(work / x.n).tolist())

    def add_encoded(self, rows: Rows, coded: EncodedRows) -> None:
        """For an index that no search can see yet, and rows whose codes are known."""
        self._index._contents = self._index._contents.appended(
            rows, coded, None, {}, Change.unshared()
        )

    def fill_like(self, model: Index, rows: Rows) -> None:
        """Adds the rows of `model` to this empty index, which takes over its links or lists.

        They share any vectors, and with one encoder the backend. So only one may be kept.
        """
        empty, backend, ids = self._index, model._contents.backend, model._contents.ids
        if empty.encoder is not model.encoder:
            coded = empty._contents.encoding.coded(rows)
            backend = empty._contents.backend.restored(coded, backend.saved_arrays())
        reranker, theirs = empty._contents.reranker, model._contents.reranker
        if reranker.keeps_vectors and reranker.mode == theirs.mode:
            format, reranker = reranker.format, copy.copy(theirs)
            reranker.format = format
        else:
            reranker = reranker.appended(rows)
        empty._contents = empty._contents._replace(backend=backend, ids=ids, reranker=reranker)

    @property
    def reranks(self) -> bool:
        return self._index._contents.reranker.reranks

    @property
    def units(self) -> str:
        """What a search's distances are, in words."""
        return self._index._contents.reranker.units

    @property
    def descending(self) -> bool:
        """Whether the best result has the highest distance."""
        return self._index._contents.reranker.descending

    def bytes_per_vector(self) -> float:
        """Resident bytes, without the encoder and vectors that stay on disk."""
        return self._index._contents.bytes_per_vector()

    @property
    def stored_vector_bytes(self) -> int:
        """Of one row's rerank vector, wherever it lies."""
        return self._index._contents.reranker.row_bytes

    def keep_vectors_in(self, opened: Opener, start: int = 0) -> None:
        """From now on the rerank vectors are those at byte `start` of a file. See `InFile`."""
        self.stop_reviews()
        contents = self._index._contents
        in_file = contents.reranker.in_file(opened, start, contents.ids.rows)
        self._index._contents = contents._replace(reranker=in_file)

    @property
    def id_kind(self) -> str:
        """One of "position", "integer" and "text"."""
        return self._index._contents.ids.kind

    @property
    def field_kinds(self) -> dict[str, str]:
        """For each field, one of "integer", "float", "boolean", "text" and "texts"."""
        return self._index._contents.fields.kinds

    @property
    def settled_field_kinds(self) -> dict[str, str | None]:
        """As `field_kinds`, with None for a field that has had no value and so takes any kind."""
        return {name: column.kind for name, column in self._index._contents.fields.columns.items()}

    def declare_fields(self, kinds: Mapping[str, str | None]) -> None:
        """For an empty index, whose copies are to agree on their fields whatever rows they get."""
        check_field_names(list(kinds))
        with self._index._changing():
            columns = {name: Column.blank(0, kind) for name, kind in kinds.items()}
            self._index._contents = self._index._contents._replace(fields=Fields(columns))

    def give_fields(self, values: dict[str, Values]) -> None:
        """What `as_fields` made, for all rows of a new index that has no fields."""
        with self._index._changing():
            contents = self._index._contents
            fields, values = contents.fields.accepting(0, values)
            self._index._contents = contents._replace(fields=fields.appended(values))

    @property
    def has_had_texts(self) -> bool:
        """Stays True when the last of them is removed."""
        return self._index._contents.ids.next_number > 0

    def rows_without_text(self) -> int:
        ids = self._index._contents.ids
        texts = ids.of_rows(ids.live_rows()).texts if ids.texts else None
        return 0 if texts is None else texts.count_missing()

    def first_rows(self, ids: Ids) -> Array:
        """For each id the first row that has it, or -1."""
        id_map, given = self._index._contents.ids, as_ids(ids)
        if not isinstance(given, Texts):
            return id_map.rows_of(given)
        distinct, places = distinct_texts(given)
        owners, rows = id_map.rows_of_texts(distinct, "ids")
        first = np.full(len(distinct), id_map.rows)
        np.minimum.at(first, owners, rows)
        return np.asarray(np.where(first < id_map.rows, first, -1)[places])

    def compact(self) -> None:
        """Drops the removed rows now."""
        with self._index._changing():
            self._index._contents = self._index._contents.compacted()

    def name_rows(self, ids: Ids) -> None:
        """Gives new ids to the rows of an index that has lost none."""
        with self._index._changing():
            empty = IdMap()
            named = empty.appended(empty.new_ids(self._index._contents.ids.rows, as_ids(ids)))
            self._index._contents = self._index._contents._replace(ids=named)

    def make_texts_optional(self) -> None:
        """See `IdMap.texts_optional`."""
        with self._index._changing():
            contents = self._index._contents
            self._index._contents = contents._replace(
                ids=replace(contents.ids, texts_optional=True)
            )

    def as_reviewed(self, may_round: bool) -> Reviewed:
        index, tuned = self._index, self._index._settings.tuned
        assert tuned is not None
        return index._contents, tuned._replace(may_round=may_round), index._tuning

    def stop_reviews(self) -> None:
        """For an index whose encoder others depend on, such as a shard."""
        if (tuned := (settings := self._index._settings).tuned) is not None:
            self._index._settings = settings._replace(tuned=tuned._replace(next_review=None))

    def set_tuning(self, tuning: Tuning | None, settings: Settings) -> None:
        index = self._index
        index._tuning, index._settings = tuning, settings
        if tuning is not None and index.ntotal and not index._contents.encoding.format.takes_codes:
            # The design was chosen for these rows, so drift is a move away from them.
            backend, rows = index._contents.backend, index._contents.ids.live_rows()
            index.encoder._keep_sample(len(rows), lambda chosen: backend.coded(rows[chosen]).codes)

    def trained_for(self, count: int) -> None:
        """Says that the training rows were drawn from this many, none of which count as drift."""
        encoder = self._index.encoder
        if (sample := encoder._sample) is not None:
            encoder._sample = sample._replace(rows=max(sample.rows, count))

    @property
    def attachments(self) -> Arrays:
        """Arrays that are saved with the index. The dictionary is the index's own."""
        return self._index._attachments

    def move_to(self, path: FilePath) -> None:
        """Saves an index that no other thread can see yet, which then is mapped from that file."""
        (index := self._index).save(path)
        index._contents = index._contents.emptied()  # or both would count against a memory limit
        files, (content, arrays) = index._files, storage.load(path, mapped=True, verify=False)
        if arrays.state is None or not files.knows(arrays.state):
            raise ValueError(f"another process replaced {path} as soon as it was built")
        index._restore(content, arrays)
        index._files.remember(path, arrays.state)
        index._verify = None  # it has only just been written

    @contextmanager
    def unchanging(self) -> Iterator[None]:
        """Holds off other threads' changes, for the two methods below. Searches go on."""
        with self._index._changing():
            yield

    def live_codes(self) -> Array:
        codes, ids = self._index._contents.backend.coded().codes, self._index._contents.ids
        return codes if ids.alive is None else codes[ids.live_rows()]

    def code_scan(self) -> Index:
        """A Flat index of the live codes alone. See `building_into` for where they lie."""
        backend, rows = self._index._contents.backend, self._index._contents.ids.live_rows()
        codes = bulk_zeros((len(rows), backend.code_size), np.uint8)
        for span in spans(len(rows), _ROWS_PER_BLOCK):
            codes[span] = backend.coded(rows[span]).codes
        empty = (scan := Index(Packed(backend.nbits)))._contents
        scan._contents = empty._replace(
            backend=empty.backend.opened(storage.StoredArrays({"codes": codes})),
            ids=empty.ids.appended(empty.ids.new_ids(len(rows), None)),
        )
        return scan

    def saved(self, attachments: Arrays | None = None) -> storage.Saved:
        """What `save` would write, with further attachments."""
        return self._index._saved(attachments)
