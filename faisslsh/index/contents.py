"""Everything an index holds, as one value that is replaced whole."""

from typing import Any, NamedTuple

import numpy as np

from .. import _kernels, storage
from .._util.checks import FLOAT32_MAX
from .._util.parallel import spans
from .._util.types import Array, Arrays
from .backends import Backend
from .ids import IdMap
from .vectors import VectorStore

VECTOR_DTYPES = {"float16": np.float16, "float32": np.float32}
_ATTACHMENT = "attachment."


class Contents(NamedTuple):
    backend: Backend
    ids: IdMap
    vectors: VectorStore | None

    @classmethod
    def empty(cls, backend: Backend, d: int, rerank: str | None) -> "Contents":
        dtype = VECTOR_DTYPES.get(rerank or "")
        return cls(backend, IdMap(), VectorStore.of(np.empty((0, d), dtype)) if dtype else None)

    def check_intact(self) -> None:
        if self.backend.count() != self.ids.rows:
            raise ValueError(
                f"binary_index was changed directly: it holds {self.backend.count():,} codes "
                f"and this index knows {self.ids.rows:,}; add and remove through the Index, or "
                "reset() it"
            )

    def compacted(self) -> "Contents":
        """Without the removed rows, in new memory."""
        if not len(self.ids.removed):
            return self
        rows = self.ids.live_rows()
        vectors = None if self.vectors is None else self.vectors.keeping(rows)
        return Contents(self.backend.keeping(rows), self.ids.compacted(), vectors)

    def bytes_per_vector(self) -> float:
        """Resident bytes, leaving out the encoder and vectors that stay on disk."""
        total = self.backend.bytes_per_row() * self.ids.rows + self.ids.nbytes()
        if self.vectors is not None:
            total += self.vectors.memory.values.nbytes
        return total / self.ids.ntotal if self.ids.ntotal else self.backend.bytes_per_row()

    def saved_arrays(self, attachments: Arrays) -> dict[str, Array | storage.Streamed]:
        """For compacted contents."""
        arrays: dict[str, Any] = {"codes": self.backend.codes(), **self.backend.saved_arrays()}
        if self.ids.explicit is not None:
            arrays["ids"] = self.ids.explicit.values
        if self.vectors is not None:
            like, blocks = self.vectors.mapped, self.vectors.blocks(self.ids.live_rows())
            arrays["vectors"] = storage.Streamed(like.dtype, (self.ids.rows, like.shape[1]), blocks)
        return arrays | {_ATTACHMENT + name: array for name, array in attachments.items()}

    def restored(self, arrays: Arrays) -> tuple["Contents", Arrays]:
        """For empty contents of the saved design. Also returns the attachments."""
        codes = storage.expect(arrays, "codes", np.uint8, (None, self.backend.code_size))
        n, vectors = len(codes), self.vectors
        if self.backend.nbits % 8 and (codes[:, -1] >> self.backend.nbits % 8).any():
            raise ValueError("its codes have spare bits set")
        ids = storage.expect(arrays, "ids", np.int64, (n,)) if "ids" in arrays else None
        id_map = self.ids.appended(n, ids)
        if vectors is not None:
            like = vectors.mapped
            vectors = VectorStore.of(
                storage.expect(arrays, "vectors", like.dtype, (n, like.shape[1]))
            )
            _check_finite(vectors.memory.values)
        self.backend.restore(codes, arrays)
        attachments = {
            name.removeprefix(_ATTACHMENT): array
            for name, array in arrays.items()
            if name.startswith(_ATTACHMENT)
        }
        return Contents(self.backend, id_map, vectors), attachments


def _check_finite(vectors: Array) -> None:
    if vectors.dtype == np.float32:
        finite = _kernels.first_bad_row(vectors, FLOAT32_MAX) < 0
    else:  # NumPy's isfinite is slow on float16, so look at the exponent bits
        bits = vectors.reshape(-1).view(np.uint16)
        finite = all((bits[span] & 0x7FFF).max() < 0x7C00 for span in spans(len(bits), 2**20))
    if not finite:
        raise ValueError("its rerank vectors are not finite")
