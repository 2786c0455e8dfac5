"""What format version 3 added, and how v3/ was written. That folder is never rewritten.

Run as a module, it refuses while the folder exists: a later commit's files would pin nothing.
"""

import json
import pickle
import tempfile
from pathlib import Path

import faisslsh
from faisslsh.cli import main
from tests.compatibility.programs import rows
from tests.compatibility.version_2 import ROWS, TEXTS, describe

FOLDER = Path(__file__).parent / "v3"
FIELDS = {
    "year": [None if row == 7 else 2000 + row for row in range(ROWS)],
    "price": [row / 4 for row in range(ROWS)],
    "open": [row % 3 == 0 for row in range(ROWS)],
    "lang": [("de", "日本語", None)[row % 3] for row in range(ROWS)],
    "groups": [[f"g{row % 2}", f"h{row % 5}"] for row in range(ROWS)],
}


def write_indexes():
    tuned = faisslsh.build_index(rows(ROWS), ids=TEXTS, fields=FIELDS, target_recall=0.9)
    tuned.save(FOLDER / "fields.lsh")
    (FOLDER / "fields.pkl").write_bytes(pickle.dumps(tuned, 4))

    journaled = faisslsh.build_index(rows(600), ids=range(600), path=FOLDER / "journal.lsh")
    journaled.upsert(rows(2, seed=2), [3, 700], fields={"lang": ["de", "fr"]})
    journaled.save(FOLDER / "journal.lsh", incremental=True)
    journaled.remove_ids([5])
    journaled.save(FOLDER / "journal.lsh", incremental=True)

    fitted = faisslsh.index_factory(12, "BOLSH32(center=true,fit=true),Flat,Len,RAsym")
    fitted.train(rows(200))
    fitted.add(rows(ROWS))
    fitted.save(FOLDER / "fitted.lsh")
    return {"fields": tuned, "journal": journaled, "fitted": fitted}


def write_shards():
    records = [
        {"id": TEXTS[at], "v": row.tolist()} | {name: FIELDS[name][at] for name in FIELDS}
        for at, row in enumerate(rows(ROWS))
    ]
    with tempfile.TemporaryDirectory(prefix="vectors-") as folder:
        for part in range(2):
            lines = map(json.dumps, records[part * 20 :][:20])
            Path(folder, f"part-{part}.jsonl").write_text("\n".join(lines))
        design = "--spec", "BOLSH64,Graph8,Len,RFP16", "--fields", ",".join(FIELDS)
        main(["build", folder, "--shards", str(FOLDER / "shards"), *design])


def recorded(index):
    """Without the distances of a large index, whose rows are recorded."""
    facts, distances = describe(index)
    return {"facts": facts, "distances": distances if index.ntotal <= ROWS else None}


if __name__ == "__main__":
    FOLDER.mkdir()
    written = write_indexes()
    lines = [f"{json.dumps(name)}: {json.dumps(recorded(each))}" for name, each in written.items()]
    (FOLDER / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    write_shards()
