"""Everything an index holds, as one value that is replaced whole."""

from typing import NamedTuple

from .._util.rows import Rows
from .._util.types import Array
from .backends import Backend, make_backend
from .change import Change
from .codes import EncodedRows, Encoding
from .codes.row_cache import RowCache
from .fields import Fields, Values
from .ids import GivenIds, IdMap, Texts
from .ids.upsert import paired_rows, plan_upsert
from .plan import Parts
from .rerankers import Reranker, make_reranker


def _taken(values: dict[str, Values], places: Array) -> dict[str, Values]:
    return {name: each.take(places) for name, each in values.items()}


# An index that is upserted all day always holds replaced rows, and every search pays for them. So
# an upsert compacts at this part of the backend's share.
_UPSERT_TOLERANCE = 0.5


class Contents(NamedTuple):
    """The parts agree on what a row is. Each method returns the contents after a change.

    Ids, fields and vectors come first in each: they can refuse, and they leave searches running.
    """

    encoding: Encoding
    backend: Backend
    ids: IdMap
    reranker: Reranker
    row_keys: RowCache  # for thresholds
    fields: Fields

    @classmethod
    def empty(cls, encoding: Encoding, backend: str, rerank: str | None) -> "Contents":
        reranker = make_reranker(rerank, encoding.format)
        parts = make_backend(backend, encoding.format), IdMap(), reranker
        return cls(encoding, *parts, RowCache(), Fields({}))

    def parts(self) -> Parts:
        backend, reranker = self.backend, self.reranker
        defaults = backend.default_effort, backend.default_candidates
        error = self.encoding.error if backend.settles and reranker.keeps_vectors else 0
        rows, lengths = self.ids.live.rows, backend.format.lengths
        return Parts(rows, reranker.reranks, lengths, *defaults, error, backend.walks)

    def check_intact(self) -> None:
        if self.backend.count() != self.ids.live.rows:
            raise ValueError(
                f"binary_index was changed directly: it holds {self.backend.count():,} codes "
                f"and this index knows {self.ids.rows:,}; add and remove through the Index, or "
                "reset() it"
            )

    def check_mergeable(self, other: "Contents", our_spec: str, their_spec: str) -> None:
        if not self.encoding.encoder._same_codes_as(other.encoding.encoder):
            raise ValueError(
                f"cannot merge {their_spec} into {our_spec}: their encoders are not identical "
                "in design, seed, metric and training, so their codes do not compare; make "
                "both from one trained encoder, as in Index(index.encoder, ...)"
            )
        self.encoding.check_same_lengths(other.encoding)
        if (ours := self.reranker.mode) != (theirs := other.reranker.mode):
            raise ValueError(f"cannot merge rerank={theirs!r} into rerank={ours!r}")

    def bytes_per_vector(self) -> float:
        """Resident bytes, leaving out the encoder and vectors that stay on disk."""
        total = self.backend.bytes_per_row() * self.ids.rows
        total += self.ids.nbytes() + self.fields.nbytes() + self.reranker.resident_bytes()
        return total / self.ids.ntotal if self.ids.ntotal else self.backend.bytes_per_row()

    def require_rows(self, call: str) -> None:
        """For a call that searches with the rows themselves."""
        if not self.reranker.keeps_vectors and not self.backend.format.takes_codes:
            raise ValueError(
                f"{call} needs stored vectors (RFP16, RFlat or RSQ8), and this index keeps none"
            )

    def reconstruct(self, rows: Array) -> Array:
        """The rows as they were given, as far as they are kept."""
        if not self.backend.format.takes_codes:
            return self.reranker.reconstruct(rows)
        self.check_intact()
        return self.backend.coded(rows).codes

    def emptied(self) -> "Contents":
        reranker = make_reranker(self.reranker.mode, self.reranker.format)
        parts = self.backend.emptied(), IdMap(), reranker
        return Contents(self.encoding, *parts, RowCache(), Fields({}))

    def appended(
        self,
        rows: Rows,
        coded: EncodedRows,
        given: GivenIds | None,
        values: dict[str, Values],
        change: Change,
    ) -> "Contents":
        ids = self.ids.appended(self.ids.new_ids(rows.n, given))
        fields, values = self.fields.whole(self.ids.rows, values, rows.n)
        if not rows.n:
            return self._replace(fields=fields)
        fields = fields.appended(values)
        reranker = self.reranker.appended(rows)
        backend = self.backend.appended(coded, change, reranker.true_vectors)
        return self._replace(backend=backend, ids=ids, reranker=reranker, fields=fields)

    def merged(self, other: "Contents", change: Change) -> "Contents":
        ids, rows = self.ids.appended(self.ids.merged_ids(other.ids)), other.ids.live_rows()
        if not len(rows):
            return self
        fields, values = self.fields.whole(self.ids.rows, other.fields.take(rows), len(rows))
        fields = fields.appended(values)
        reranker = self.reranker.merged(other.reranker, rows)
        backend = self.backend.appended(other.backend.coded(rows), change, reranker.true_vectors)
        return self._replace(backend=backend, ids=ids, reranker=reranker, fields=fields)

    def upserted(
        self,
        rows: Rows,
        coded: EncodedRows,
        given: GivenIds,
        values: dict[str, Values],
        change: Change,
    ) -> "Contents":
        def is_unchanged(old: Array, new: Array) -> Array:
            if self.reranker.keeps_vectors:
                return self.reranker.holds(old, rows, new)
            return self.backend.coded(old).equals(coded.take(new))

        plan = plan_upsert(self.ids, rows.n, given, is_unchanged, self.backend.replaces_cheaply)
        # First, so that new rows do not link to those that go.
        kept = self.without(plan.removed, _UPSERT_TOLERANCE)
        backend, ids, reranker = kept.backend, kept.ids.appended(plan.added_ids), kept.reranker
        fields, values = kept.fields.whole(kept.ids.rows, values, rows.n)
        if len(plan.added):
            fields = fields.appended(_taken(values, plan.added))
            reranker = reranker.appended(rows[plan.added])
        replace = None
        if len(replaced := ids.rows_of(plan.replaced)):
            # It may refuse, so it comes before the backend changes in place.
            replace = reranker.replacement(replaced, rows[plan.sources])
        if len(plan.added):
            backend = backend.appended(coded.take(plan.added), change, reranker.true_vectors)
        if replace:
            backend = backend.replaced(replaced, coded.take(plan.sources), change)
            reranker = replace(change)
            change.in_place()
            kept.row_keys.mark_stale(replaced)
        if values and len(plan.paired):
            paired = ids.rows_of(plan.paired_ids)
            fields = fields.replaced(paired, _taken(values, plan.paired), change)
        return kept._replace(backend=backend, ids=ids, reranker=reranker, fields=fields)

    def with_fields(self, given: GivenIds, values: dict[str, Values], change: Change) -> "Contents":
        rows, places = paired_rows(self.ids, given)
        fields, values = self.fields.accepting(self.ids.rows, values)
        return self._replace(fields=fields.replaced(rows, _taken(values, places), change))

    def fields_of(self, ids: GivenIds) -> dict[str, Array]:
        rows = (
            self.ids.one_row_each(ids) if isinstance(ids, Texts) else self.ids.rows_of_results(ids)
        )
        return {name: values.as_array() for name, values in self.fields.take(rows).items()}

    def without(self, rows: Array, tolerance: float = 1) -> "Contents":
        """Compacted, if enough rows have been removed to pay for that."""
        if not len(rows):
            return self
        fewer = self._replace(ids=(ids := self.ids.without(rows)))
        most = tolerance * self.backend.max_removed_share * ids.rows
        return fewer.compacted() if ids.rows - ids.ntotal > most else fewer

    def unlinked(self) -> "Contents":
        """A copy that shares no memory with these, and that only scans its codes."""
        rows, flat = self.ids.live_rows(), make_backend("Flat", self.encoding.format)
        return self._replace(
            backend=flat.appended(self.backend.coded(rows), Change.unshared()),
            ids=self.ids.compacted(),
            reranker=self.reranker.keeping(rows),
            row_keys=RowCache(),
            fields=self.fields.keeping(rows),
        )

    def compacted(self) -> "Contents":
        """Without the removed rows, in new memory."""
        if self.ids.alive is None:
            return self
        rows = self.ids.live_rows()
        return self._replace(
            reranker=self.reranker.keeping(rows),
            backend=self.backend.keeping(rows),
            ids=self.ids.compacted(),
            row_keys=self.row_keys.keeping(rows),
            fields=self.fields.keeping(rows),
        )
