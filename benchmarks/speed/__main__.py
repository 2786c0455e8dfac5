"""Measures faisslsh and its peers in one run, and prints or publishes the tables."""

import argparse
import json
import sys
import time
from pathlib import Path

from benchmarks import datasets

from . import (
    calls,
    cases,
    costs,
    duplicates,
    encoding,
    field,
    fitted,
    lengths,
    peers,
    promise,
    recall,
    report,
    scan,
    sets,
    tuning,
    upserts,
)

ROOT = Path(__file__).resolve().parents[2]

SYNTHETIC = {
    "encoding": encoding.encoding,
    "bilinear": encoding.bilinear,
    "memory": encoding.memory,
    "growth": scan.growth,
    "one-query": calls.one_query,
    "changes": calls.changes,
    "code-lengths": lengths.code_lengths,
    "noise": tuning.noise,
}
ON_ONE_SET = {  # the measure, and its usual set
    "scan": (scan.scan, "sift"),
    "small": (scan.small_indexes, "sift"),
    "from-nothing": (tuning.from_nothing, "minilm"),
    "upserts": (upserts.upserts, "minilm"),
    "costs": (costs.costs, "minilm"),
    "wide": (tuning.wide, "minilm"),
    "duplicates": (duplicates.duplicates, "minilm"),
    "duplicates-large": (duplicates.duplicates_large, "minilm"),
    "within": (duplicates.within, "minilm"),
}
ON_EACH_SET = {  # the usual sets
    "field": sets.FIELD_SETS,
    "field-100": sets.FIELD_SETS,
    **dict.fromkeys(lengths.PARTS, sets.USUAL_SETS),
    "targets": sets.USUAL_SETS,
    "outgrown": ("phrases", "sift"),
    "tuning-share": sets.USUAL_SETS,
    "recall": ("sift", "mnist", "fashion", "minilm"),
}
_OF_THE_TUNER = {
    "targets": tuning.targets,
    "outgrown": tuning.outgrown,
    "tuning-share": tuning.tuning_share,
}
PARTS = (*SYNTHETIC, *ON_ONE_SET, *ON_EACH_SET, "promise", "fitted")


def measure_set(part, name, options):
    print(f" {sets.title(name)}", file=sys.stderr)
    if part == "recall":
        return recall.recall(*sets.load(name, options.data, unit_length=True))
    loaded = sets.load_with_metric(name, options.data)
    if part in lengths.PARTS:
        return lengths.PARTS[part](*loaded, lengths.BITS.get(name, 512))
    if part in _OF_THE_TUNER:
        return _OF_THE_TUNER[part](*loaded)
    return field.field(*loaded, options.cache, options.peer, 100 if part == "field-100" else 10)


def measure(part, options):
    if part in SYNTHETIC:
        return SYNTHETIC[part]()
    if part == "promise":
        return promise.promise(cases.cases(options.data, options.set), options.cache, options.peer)
    if part == "fitted":
        return fitted.fitted(options.data, options.set)
    if part in ON_ONE_SET:
        function, usual = ON_ONE_SET[part]
        return function(*sets.load((options.set or [usual])[0], options.data))
    names = options.set or ON_EACH_SET[part]
    return {sets.title(name): measure_set(part, name, options) for name in names}


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--set", action="append", help=f"{', '.join(sets.TITLES)}, or any file")
    parser.add_argument("--peer", action="append", help=f"a word from {'; '.join(peers.FAMILIES)}")
    parser.add_argument("--cache", type=Path, help="keep built peers here (default: DATA/peers)")
    parser.add_argument("--data", type=Path, default=datasets.DEFAULT_DIRECTORY)
    parser.add_argument(
        "--json", type=Path, help="add the results to this file, and publish it all"
    )
    parser.add_argument("--plot", type=Path, help="draw recall against speed here")
    parser.add_argument("--publish", action="store_true", help="rewrite the docs' tables and plot")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    options.cache = options.cache or options.data / "peers"

    results = json.loads(options.json.read_text()) if options.json and options.json.exists() else {}
    parts = options.parts or PARTS
    for part in parts:
        print(f"measuring {part}", file=sys.stderr)
        start = time.perf_counter()
        try:
            result = measure(part, options)
        except (OSError, ValueError) as error:
            parser.exit(1, f"{error}\n")
        print(f"{part} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
        results[part] = results.get(part, {}) | result if isinstance(result, dict) else result
        if options.json:
            options.json.write_text(json.dumps(results, indent=1))

    made = report.tables(results)
    print("\n\n".join(report.tables({part: results[part] for part in parts}).values()))
    picture = ROOT / "docs/images/recall-speed.png" if options.publish else options.plot
    if picture and "field" in results:
        report.plot(results["field"], picture)
    if options.publish:
        for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
            report.rewrite(page, made)


if __name__ == "__main__":
    main()
