"""A BERT sentence encoder in NumPy, so that building the MiniLM set needs no torch."""

from __future__ import annotations

import json
import logging
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from benchmarks.datasets.sources import MissingSourceError, pip_module

MODEL_FILES = ("config.json", "tokenizer.json", "model.safetensors")
_BATCH_TOKENS = 2_048

_Floats = NDArray[np.float32]


class SentenceEncoder:
    """The mean of BERT's last layer over a text's tokens, scaled to unit length."""

    def __init__(self, folder: Path) -> None:
        for name in MODEL_FILES:
            if not (folder / name).is_file():
                raise MissingSourceError(
                    f"{folder / name} is missing; a model needs {', '.join(MODEL_FILES)}"
                )
        config, tokenizer, weights = (folder / name for name in MODEL_FILES)
        self._config = json.loads(config.read_text(encoding="utf-8"))
        kind = self._config.get("model_type"), self._config.get("hidden_act")
        if kind != ("bert", "gelu"):
            raise ValueError(f"{config} must describe a BERT model with GELU; got {kind}")
        self._tokenizer = _unpadded_tokenizer(tokenizer)
        self._weights: dict[str, _Floats] = pip_module(
            "safetensors.numpy", "safetensors"
        ).load_file(weights)

    def embed(self, texts: list[str]) -> _Floats:
        """One unit vector for each text: (len(texts), hidden size)."""
        tokens = [encoding.ids for encoding in self._tokenizer.encode_batch(texts)]
        by_length = defaultdict(list)  # equal lengths need neither padding nor a mask
        for row, ids in enumerate(tokens):
            by_length[len(ids)].append(row)
        vectors = np.empty((len(texts), self._config["hidden_size"]), np.float32)
        for length, rows in sorted(by_length.items()):
            logging.getLogger(__name__).info("%d texts of %d tokens", len(rows), length)
            step = _BATCH_TOKENS // length
            for start in range(0, len(rows), step):
                batch = rows[start : start + step]
                vectors[batch] = self._last_layer(np.array([tokens[row] for row in batch])).mean(1)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors

    def _last_layer(self, ids: NDArray[np.int64]) -> _Floats:
        x = self._weights["embeddings.word_embeddings.weight"][ids]
        x += self._weights["embeddings.position_embeddings.weight"][: ids.shape[1]]
        x += self._weights["embeddings.token_type_embeddings.weight"][0]
        x = self._normalise("embeddings", x)
        for number in range(self._config["num_hidden_layers"]):
            layer = f"encoder.layer.{number}"
            x = self._add(f"{layer}.attention.output", x, self._attend(f"{layer}.attention", x))
            wide = self._linear(f"{layer}.intermediate.dense", x)
            x = self._add(f"{layer}.output", x, wide * ndtr(wide))
        return x

    def _attend(self, name: str, x: _Floats) -> _Floats:
        by_head = (*x.shape[:2], self._config["num_attention_heads"], -1)
        query, key, value = (
            self._linear(f"{name}.self.{part}", x).reshape(by_head).swapaxes(1, 2)
            for part in ("query", "key", "value")
        )
        attention = softmax(query @ key.swapaxes(2, 3) / query.shape[-1] ** 0.5, axis=-1)
        return np.asarray(attention @ value).swapaxes(1, 2).reshape(x.shape)

    def _add(self, name: str, x: _Floats, update: _Floats) -> _Floats:
        return self._normalise(name, x + self._linear(f"{name}.dense", update))

    def _linear(self, name: str, x: _Floats) -> _Floats:
        product = x.reshape(-1, x.shape[-1]) @ self._weights[f"{name}.weight"].T
        return (product + self._weights[f"{name}.bias"]).reshape(*x.shape[:2], -1)

    def _normalise(self, name: str, x: _Floats) -> _Floats:
        spread = np.sqrt(x.var(axis=-1, keepdims=True) + self._config["layer_norm_eps"])
        scale, shift = (self._weights[f"{name}.LayerNorm.{part}"] for part in ("weight", "bias"))
        return np.asarray((x - x.mean(axis=-1, keepdims=True)) / spread * scale + shift)


def _unpadded_tokenizer(path: Path) -> Any:
    """Set up through the JSON, which tokenizers 0.x and 1.x share; their methods differ."""
    settings = json.loads(path.read_text(encoding="utf-8")) | {"padding": None}
    tokenizer = pip_module("tokenizers", "tokenizers").Tokenizer.from_str(json.dumps(settings))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
