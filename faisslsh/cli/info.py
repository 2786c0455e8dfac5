"""`faisslsh info`."""

from pathlib import Path

from ..distributed.search import Folder
from ..encoders.base import Encoder
from ..index import Index, load
from ..index.tuning_report import Tuning
from ..ingest.labels import Labels
from .options import IndexPath
from .terminal import progress_bar, say


def info(saved: IndexPath) -> None:
    """Verify and describe an index, an encoder or a folder of shards.

    \b
    Example:
      faisslsh info vectors.lsh
    """
    with progress_bar() as progress:
        progress("Verifying", 0, None)
        facts, tuning = _about_folder(saved) if saved.is_dir() else _about_file(saved)
    for name, value in facts.items():
        say(f"{name:<12}{value}")
    if tuning:
        say(f"\n{'On the largest file, ' if saved.is_dir() else ''}{tuning}")


def _about_file(saved: Path) -> tuple[dict[str, str], Tuning | None]:
    loaded, size = load(saved, mmap=True), {"on disk": f"{saved.stat().st_size:,} bytes"}
    if isinstance(loaded, Index):
        return _design(loaded) | _holdings(loaded, saved) | size, loaded.tuning
    return {"encoder": repr(loaded)} | _codes(loaded) | size, None


def _about_folder(saved: Path) -> tuple[dict[str, str], Tuning | None]:
    folder = Folder.open(saved)
    facts = {
        "vectors": f"{folder.ntotal:,}",
        "ids": {"position": "row numbers", "integer": "integers", "text": "text"}[folder.ids],
        "shards": f"{len(folder.shards):,}",
        "on disk": f"{folder.verified_bytes():,} bytes",
    }
    return _design(folder.template) | facts, folder.template.tuning


def _codes(encoder: Encoder) -> dict[str, str]:
    return {
        "metric": encoder.metric,
        "dimensions": f"{encoder.d:,}",
        "code": f"{encoder.nbits:,} bits" + ("" if encoder.is_trained else ", not trained"),
    }


def _design(index: Index) -> dict[str, str]:
    facts = {"spec": index.spec, **_codes(index.encoder), "distance": _distance(index)}
    if index._rerank:
        facts["candidates"] = f"{index.candidates:,}" if index.candidates else "10 times k"
    if setting := index._contents.backend.setting:
        facts[setting] = f"{getattr(index, setting):,}"
    return facts


def _distance(index: Index) -> str:
    if index._rerank is None:
        return "Hamming, lowest first"
    if index._rerank == "asymmetric":
        return "the query's margins over the differing bits, lowest first"
    return {
        "l2": "squared Euclidean, lowest first",
        "cosine": "cosine similarity, highest first",
        "ip": "inner product, highest first",
    }[index.encoder.metric]


def _holdings(index: Index, saved: Path) -> dict[str, str]:
    contents = index._contents
    kind = "row numbers" if contents.ids.explicit is None else "integers"
    size = contents.bytes_per_vector() + (contents.vectors.row_bytes if contents.vectors else 0)
    return {
        "vectors": f"{index.ntotal:,}",
        "ids": kind if Labels.of(index, saved) is None else "text",
        "memory": f"{size:,.0f} bytes a vector",
    }
