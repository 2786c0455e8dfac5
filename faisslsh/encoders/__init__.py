"""The encoders. Each but Packed is one projection and one quantizer."""

from typing import Any

from .._util.checks import choice
from .._util.types import Arrays
from .base import Encoder
from .kernel import SQRFF, BilinearSIK, SignRFF
from .packed import Packed
from .sign import BOLSH, SRP, BilinearSRP

__all__ = ["BOLSH", "SQRFF", "SRP", "BilinearSIK", "BilinearSRP", "Packed", "SignRFF"]

# The names that specs and files use.
_CLASSES: dict[str, type[Encoder]] = {
    cls.__name__: cls for cls in (SRP, BOLSH, SQRFF, SignRFF, BilinearSIK, BilinearSRP, Packed)
}


def _restore_encoder(content: dict[str, Any], arrays: Arrays) -> Encoder:
    cls = _CLASSES[choice("the encoder's class", content["encoder"]["class"], _CLASSES)]
    encoder = cls.__new__(cls)
    encoder._restore(content, arrays, cls)
    return encoder
