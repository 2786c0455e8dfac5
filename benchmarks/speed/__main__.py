"""Measures faisslsh and its peers in one run, and prints or publishes the tables."""

import argparse
import json
import sys
from pathlib import Path

import faiss
import numpy as np

from benchmarks import datasets
from faisslsh import read_vectors

from . import encoding, recall, report, retrieval, scan, tuning

ROOT = Path(__file__).resolve().parents[2]
TITLES = {"sift": "SIFT", "mnist": "MNIST", "fashion": "Fashion-MNIST", "minilm": "MiniLM"}
_HELD_OUT = 1000

SYNTHETIC = {
    "encoding": encoding.encoding,
    "bilinear": encoding.bilinear,
    "memory": encoding.memory,
    "growth": scan.growth,
}
ON_ONE_SET = {
    "scan": scan.scan,
    "small": scan.small_indexes,
    "tuning-time": lambda base, queries: tuning.tuning_time(base),
}
ON_EACH_SET = {  # the measure, its usual sets, and whether rows are scaled to unit length
    "retrieval": (retrieval.retrieval, ("sift", "minilm", "fashion"), True),
    "recall": (recall.recall, tuple(TITLES), True),
    "tuning": (tuning.tuning, tuple(TITLES), False),
}
PARTS = (*SYNTHETIC, *ON_ONE_SET, *ON_EACH_SET)


def load(name, directory, unit_length=False):
    if name in TITLES:
        parts = datasets.load(name, directory)
    else:
        rows = read_vectors(name)
        order = np.random.default_rng(0).permutation(len(rows))
        held_out = min(_HELD_OUT, len(rows) // 10)
        parts = rows[np.sort(order[held_out:])], rows[order[:held_out]]
    base, queries = (np.array(part, np.float32, order="C") for part in parts)
    if unit_length:
        faiss.normalize_L2(base)
        faiss.normalize_L2(queries)
    return base, queries


def measure(part, sets, directory):
    if part in SYNTHETIC:
        return SYNTHETIC[part]()
    if part in ON_ONE_SET:
        return ON_ONE_SET[part](*load((sets or ["sift"])[0], directory))
    function, usual, unit_length = ON_EACH_SET[part]
    return {
        TITLES.get(name, Path(name).name): function(*load(name, directory, unit_length))
        for name in sets or usual
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--set", action="append", help=f"{', '.join(TITLES)}, or any vector file")
    parser.add_argument("--data", type=Path, default=datasets.DEFAULT_DIRECTORY)
    parser.add_argument(
        "--json", type=Path, help="add the results to this file, and publish it all"
    )
    parser.add_argument("--plot", type=Path, help="draw recall against speed here")
    parser.add_argument("--publish", action="store_true", help="rewrite the docs' tables and plot")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")

    results = json.loads(options.json.read_text()) if options.json and options.json.exists() else {}
    parts = options.parts or PARTS
    for part in parts:
        print(f"measuring {part}", file=sys.stderr)
        try:
            result = measure(part, options.set, options.data)
        except (OSError, ValueError) as error:
            parser.exit(1, f"{error}\n")
        results[part] = results.get(part, {}) | result if isinstance(result, dict) else result
        if options.json:
            options.json.write_text(json.dumps(results, indent=1))

    made = report.tables(results)
    print("\n\n".join(report.tables({part: results[part] for part in parts}).values()))
    picture = ROOT / "docs/images/recall-speed.png" if options.publish else options.plot
    if picture and "retrieval" in results:
        report.plot(results["retrieval"], picture)
    if options.publish:
        for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
            report.rewrite(page, made)


if __name__ == "__main__":
    main()
