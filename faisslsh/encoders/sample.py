"""What an encoder remembers of its training rows, so that an index can notice other kinds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import storage
from .._util import checks
from .._util.types import Array, Arrays

SAMPLE_ROWS = 1024
SAMPLE_BYTES = 16
_ARRAY = "encoder.sample"


class TrainingSample(NamedTuple):
    codes: Array  # uint8: the first bytes of the codes of some rows, in random order
    rows: int  # how many rows they stand for

    @classmethod
    def drawn(cls, n: int, codes_of: Callable[[Array], Array], seed: int) -> "TrainingSample":
        rng = np.random.default_rng([seed, 4])
        codes = codes_of(np.sort(rng.choice(n, min(n, SAMPLE_ROWS), replace=False)))
        return cls(rng.permutation(codes[:, :SAMPLE_BYTES]), n)

    def add_to(self, described: dict[str, Any], arrays: Arrays) -> None:
        described["sampled_from"], arrays[_ARRAY] = self.rows, self.codes

    @classmethod
    def restored(
        cls, described: dict[str, Any], arrays: Arrays, code_size: int
    ) -> "TrainingSample | None":
        if _ARRAY not in arrays:
            return None
        codes = storage.expect(arrays, _ARRAY, np.uint8, (None, min(code_size, SAMPLE_BYTES)))
        checks.integer("the training sample's size", len(codes), 1, SAMPLE_ROWS)
        return cls(codes, checks.integer("sampled_from", described["sampled_from"], 1, 2**63))
