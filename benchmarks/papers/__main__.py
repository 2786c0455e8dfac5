"""Redraws the papers' main results and prints their figures. Runs on one thread."""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from benchmarks import datasets
from benchmarks.papers import bilinear, bolsh, figures, signrff, sqrff
from benchmarks.papers.measures import TITLES

EXPERIMENTS: dict[str, Callable[..., figures.Result]] = {
    "bolsh-angles": bolsh.angles,
    "bolsh-recall": bolsh.recall,
    "sqrff-bounds": sqrff.bounds,
    "sqrff-precision": sqrff.precision,
    **{f"signrff-{name}": partial(signrff.recall, name) for name in TITLES},
    "bilinear-mnist": bilinear.mnist,
    "bilinear-vlad": bilinear.vlad,
}
_IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"


def main(arguments: Sequence[str] | None = None) -> None:
    papers = list(dict.fromkeys(name.split("-")[0] for name in EXPERIMENTS))
    listed = ", ".join([*papers, *EXPERIMENTS])
    parser = argparse.ArgumentParser("python -m benchmarks.papers", description=__doc__)
    parser.add_argument("paper", nargs="*", help=f"{listed}; all by default")
    parser.add_argument("--data", type=Path, default=datasets.DEFAULT_DIRECTORY, help="built sets")
    parser.add_argument("--out", type=Path, default=_IMAGES, help="folder for the pictures")
    options = parser.parse_args(arguments)
    wanted = options.paper or papers
    for name in wanted:
        if name not in papers and name not in EXPERIMENTS:
            parser.error(f"there is no paper or experiment {name!r}; choose from {listed}")
    try:
        import matplotlib  # noqa: F401  (found missing now, not after the first experiment)
        from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]
    except ImportError as error:
        parser.exit(1, f"{error}: pip install matplotlib threadpoolctl\n")

    options.out.mkdir(parents=True, exist_ok=True)
    for name, experiment in EXPERIMENTS.items():
        if name not in wanted and name.split("-")[0] not in wanted:
            continue
        start = time.process_time()
        try:
            with threadpool_limits(1):
                result = experiment(options.data)
        except FileNotFoundError as error:
            parser.exit(1, f"{error}\n")
        print(f"== {name} ({time.process_time() - start:.0f} s of CPU)")
        print(figures.text(result), flush=True)
        figures.draw(result, options.out / f"papers-{name}.png")


if __name__ == "__main__":
    main()
