"""build_index beside a grid search that may look at the test queries."""

import math
from functools import partial

import faiss

from faisslsh import SignRFF, build_index, ground_truth

from .contenders import K, OurHNSW, OurIVF, Ours
from .retrieval import TARGETS, family_best, recall_of
from .timing import best_seconds, table, threads

_HNSW_MAX_ROWS = 100_000  # past this, one graph takes longer to build than the whole grid


def _grid(base):
    n, gamma = len(base), SignRFF(base.shape[1], 8).train(base).gamma
    sign = [f"BOLSH{{}}(projection=hadamard,center={center})" for center in ("true", "false")]
    kernel = [f"SignRFF{{}}(projection=hadamard,gamma={gamma * f:.3g})" for f in (0.7, 1)]
    bits = (128, 192, 256, 384, 512, 768, 1024)
    grid = [Ours(f"{name.format(b)},Flat,RFP16") for name in sign + kernel for b in bits]
    grid += [Ours(f"{sign[0].format(b)},Flat,RFlat") for b in (256, 512)]
    lists = 2 ** round(math.log2(math.sqrt(n) * 1.5))
    grid += [
        OurIVF(f"{name.format(b)},IVF{count},RFP16")
        for name in (sign[0], kernel[1])
        for b, count in ((256, lists), (512, lists), (512, 2 * lists))
    ]
    return grid + [OurHNSW(f"{sign[0].format(512)},HNSW16,RFP16")] * (n <= _HNSW_MAX_ROWS)


def tuning(base, queries):
    """A record for each target."""
    truth = ground_truth(base, queries, K)[1]
    best, records = family_best(_grid(base), base, queries, truth), []
    for target in TARGETS:
        index = build_index(base, target_recall=target)
        calls = {"tuned": partial(index.search, queries, K), "grid": best[target].call(queries)}
        with threads(1):
            seconds = best_seconds(calls)
        records.append(
            {
                "target": target,
                "spec": index.spec,
                "recall": recall_of(index.search(queries, K)[1], truth),
                "qps": len(queries) / seconds["tuned"],
                "against_grid": seconds["grid"] / seconds["tuned"],
                "grid_spec": best[target].contender.name,
            }
        )
    return records


def tuning_time(base):
    rows = []
    for n in (len(base) // 10, len(base)):
        calls = {
            "lsh": lambda n=n: faiss.IndexLSH(base.shape[1], 256).add(base[:n]),
            "ours": partial(build_index, base[:n]),
        }
        t = best_seconds(calls, rounds=2)
        rows.append([f"{n:,}", f"{t['ours']:.1f}", f"{t['ours'] / t['lsh']:.0f}×"])
    return table(["Rows", "`build_index`, seconds", "Against one `IndexLSH(d, 256).add`"], rows)
