"""The columns that people keep beside their vectors. Each function gives the cell of one row."""

import base64
import datetime
import hashlib
import json
import uuid
from decimal import Decimal

WORDS = ["the", "Paris", "error", "3.5", "2024", "report,", "(draft)", "[1]", "$4.99", "10%", "a.b"]


def noise(at, size):
    return hashlib.shake_128(b"%d" % at).digest(size)


def fractions(at, count):
    return [round(byte / 2.56 + 0.013, 3) for byte in noise(at, count)]


def tokens(at, count):
    return [101, *(byte * 97 for byte in noise(at, count))]


def joined(separator, values):
    return separator.join(map(str, values))


TEXTS = {
    "text": lambda at: " ".join(WORDS[byte % len(WORDS)] for byte in noise(at, 3 + at % 20)),
    "title": lambda at: "[1, 2]" if at == 3 else f"Up {at}.5 in 2.5 days, says report [{at}]",
    "url": lambda at: f"https://example.org/a/{at}.5/b?c=1.2",
    "file": lambda at: f"document{at:08}",
    "paper": lambda at: f"arXiv:2101.{at:05}v2",
    "version": lambda at: f"v1.{at}",
    "address": lambda at: f"host 10.0.{at}.1",
    "status": lambda at: "error" if at % 2 else "ok",
    "kind": lambda at: ["unknown", "news", "unknown"][at % 3],
    "state": lambda at: "pending",
    "embedding_model": lambda at: "text-embedding-3-small",
    "has_embedding": lambda at: "yes",
    "features": lambda at: "wifi, pool",
    "created": lambda at: f"2024-01-{at % 28 + 1:02}T10:00:00.{at}Z",
    "day": lambda at: f"{at % 28 + 1:02}.03.2024",
    "duration": lambda at: f"{at}.5s",
    "weight": lambda at: f"{at}.25 kg",
    "rating": lambda at: f"{at % 5}.5/5.0",
    "size": lambda at: f"{at}.5x20.5",
    "prices": lambda at: f"{at}.99 to {at + 5}.99 USD",
    "dimensions": lambda at: f"{at}.5 x 20.5 x 3.25 cm",
    "salary": lambda at: f"${at}.5k - ${at + 9}.5k",
    "sequence": lambda at: "".join("ACGT"[byte % 4] for byte in noise(at, 100)),
    "md5": lambda at: noise(at, 16).hex(),
    "sha256": lambda at: noise(at, 32).hex(),
    "etag": lambda at: base64.b64encode(noise(at, 16)).decode(),
    "signature": lambda at: base64.b64encode(noise(at, 128)).decode(),
    "thumbnail": lambda at: base64.b64encode(b"\x89PNG" + noise(at, 90 + at)).decode(),
    "ref": lambda at: str(uuid.UUID(bytes=noise(at, 16), version=4)),
    "authors": lambda at: str(["A. B", "C. D"][: at % 2 + 1]),
    "place": lambda at: f"POINT({at}.5 2.5)",
    "geometry": lambda at: f"LINESTRING({joined(', ', (f'{v} {v}' for v in fractions(at, 5)))})",
    "footprint": lambda at: f"POLYGON (({joined(', ', (f'{v} {v}' for v in fractions(at, 9)))}))",
    "chunk": lambda at: (
        f"Table 1 {joined(' ', fractions(at, 60))}" if at == 3 else "It is as before."
    ),
    "meta": lambda at: json.dumps({"page": at, "box": fractions(at, 4)}),
    "info": lambda at: json.dumps({"score": at + 0.5, "pages": [1, 2, at]}),
    "entities": lambda at: str([("Paris", 0, 5, 0.99), ("cat", 9, at, 0.5)]),
    "pages": lambda at: f"pages {list(range(at % 9))}",
}
# Several numbers in one text.
SPELLED = {
    "lat_lon": lambda at: joined(", ", fractions(at, 2)),
    "position": lambda at: str(tuple(fractions(at, 2))),
    "bbox": lambda at: joined(" ", fractions(at, 4)),
    "boxes": lambda at: str([fractions(at, 4)] * (1 + at % 3)),
    "resolution": lambda at: str((640 + at, 480)),
    "tags": lambda at: joined("|", tokens(at, 1 + at % 4)),
    "tokens": lambda at: joined(" ", tokens(at, 11)),
    "scores": lambda at: joined(";", fractions(at, 5)),
    "top3": lambda at: str(tuple(fractions(at, 3))),
    "mask": lambda at: "1" * (9 + at % 9) + "0" * (23 - at % 9),
    "phone": lambda at: f"030 {1000 + at} 42",
}
NUMBERS = {
    "score": lambda at: fractions(at, 1)[0],
    "year": lambda at: 1990 + at % 7,
}
LISTS = {
    "tag_ids": lambda at: tokens(at, at % 4),
    "input_ids": lambda at: tokens(at, 31),
    "box": lambda at: fractions(at, 4),
}
NESTED = {
    "labels": lambda at: ["a", "b"][: 1 + at % 2],
    "flags": lambda at: [bool(byte % 2) for byte in noise(at, 6)],
    "offsets": lambda at: [[0, 3], [4, 9]][: 1 + at % 2],
    "polygon": lambda at: [fractions(at + corner, 2) for corner in range(5)],
    "timestamps": lambda at: [[0.0, 1.5], [1.5, at + 2.5]],
    "keypoints": lambda at: [fractions(at + point, 3) for point in range(5)],
    "geo": lambda at: {"type": "Point", "coordinates": fractions(at, 2)},
    "metadata": lambda at: {"id": at, "bbox": fractions(at, 4), "tokens": tokens(at, at % 7)},
    "encoding": lambda at: {"input_ids": tokens(at, 15), "attention_mask": [1] * 16},
    "prediction": lambda at: {"label": "cat", "probabilities": fractions(at, 10)},
    "metrics": lambda at: dict(zip(("top1", "top5"), fractions(at, 2), strict=True)),
    "objects": lambda at: [{"label": "cat", "score": 0.5, "bbox": fractions(at, 4)}] * (at % 3),
    "segments": lambda at: [{"start": 0.5, "end": at + 1.5}] * 3,
    "answers": lambda at: {"text": ["Paris"], "answer_start": [at]},
    "sparse_values": lambda at: {"indices": tokens(at, 8), "values": fractions(at, 9)},
    "audio": lambda at: {"path": "a.wav", "array": fractions(at, 50 + at), "sampling_rate": 16000},
}
ARROW = {
    "image": lambda at: {"bytes": b"\x89PNG" + noise(at, 50 + 3 * at), "path": "a.png"},
    "digest": lambda at: noise(at, 16),
    "hash": lambda at: noise(at, 32),
    "raw_uuid": lambda at: noise(at, 16),
    "payload": lambda at: b"some text %04d" % at,
    "time": lambda at: datetime.datetime(2024, 1, 1 + at % 20),
    "cost": lambda at: Decimal(at) / 4,
    "nothing": lambda at: None,
}
