"""An index as stock faiss classes, which work where faisslsh is not installed."""

from typing import Any

import faiss
import numpy as np

from .._util import checks
from ..encoders.base import Encoder
from ..encoders.sign import SignEncoder
from .contents import Contents


def _linear(matrix: Any, bias: Any) -> Any:
    transform = faiss.LinearTransform(matrix.shape[1], matrix.shape[0], True)
    faiss.copy_array_to_vector(matrix.ravel(), transform.A)
    faiss.copy_array_to_vector(bias, transform.b)
    transform.is_trained = True
    return transform


def to_faiss(
    encoder: Encoder, contents: Contents, rerank: str | None, metric_type: int, k_factor: float
) -> Any:
    """[IDMap2] > [normalize] > [Refine] > linear transforms > IndexLSH."""
    if not isinstance(encoder, SignEncoder):
        raise ValueError(
            f"{encoder._name} cannot become a stock faiss index: its bits are periodic in the "
            "projection, and faiss has only linear transforms and thresholds. Use SRP, BOLSH or "
            "BilinearSRP, or write index.binary_index and encode queries with faisslsh"
        )
    transforms = [_linear(*stage.as_matrix()) for stage in encoder._stages]
    if rerank == "asymmetric":
        checks.warn("faiss has no asymmetric reranking: the export ranks by Hamming distance")
    # faiss's wrappers want empty indexes, so the layers are stacked first and filled afterwards.
    hashes = faiss.IndexLSH(encoder.nbits, encoder.nbits, False, False)
    layers, rows, vectors = [hashes], contents.ids.live_rows(), contents.vectors
    if vectors is not None:
        hashes.metric_type = metric_type  # unused by IndexLSH, but IndexRefine compares it
    layers.append(faiss.IndexPreTransform(hashes))
    for transform in reversed(transforms):
        layers[-1].prepend_transform(transform)
    if vectors is not None:
        exact = (
            faiss.IndexScalarQuantizer(encoder.d, faiss.ScalarQuantizer.QT_fp16, metric_type)
            if rerank == "float16"
            else faiss.IndexFlat(encoder.d, metric_type)
        )
        layers.append(faiss.IndexRefine(layers[-1], exact))
        layers[-1].k_factor = k_factor
        for block in vectors.blocks(rows):
            exact.add(block.astype(np.float32))
    if encoder.metric == "cosine":
        layers.append(faiss.IndexPreTransform(faiss.NormalizationTransform(encoder.d), layers[-1]))
    if (ids := contents.ids.live_ids()) is not None:
        layers.append(faiss.IndexIDMap2(layers[-1]))
        faiss.copy_array_to_vector(ids, layers[-1].id_map)
    faiss.copy_array_to_vector(contents.backend.codes()[rows].ravel(), hashes.codes)
    for layer in layers:
        layer.ntotal = len(rows)
    if ids is not None:
        layers[-1].construct_rev_map()
    return layers[-1]
