"""The methods that the papers compare with. Each has `nbits`, `train(x)` and `encode(x)`."""

from benchmarks.baselines.antisparse import AntiSparse
from benchmarks.baselines.klsh import KLSH
from benchmarks.baselines.reconstructive import BRE
from benchmarks.baselines.rotations import ITQ, ProcrustesITQ, RotatedPCA
from benchmarks.baselines.spectral import SpectralHashing

__all__ = ["BRE", "ITQ", "KLSH", "AntiSparse", "ProcrustesITQ", "RotatedPCA", "SpectralHashing"]
