"""Turns results into Markdown tables and a plot, and puts the tables in their pages."""

import re

from . import promise
from .field import CURVE, OURS
from .peers import K
from .timing import table, transposed_table

_PANELS_ACROSS = 3


def _families(sets):
    """Those that reached our recall on some set."""
    found = (name for results in sets.values() for name, r in results.items() if r["headline"])
    return list(dict.fromkeys(found))


def _headlines(results, families):
    return {name: results.get(name, {}).get("headline") for name in families}


def _speeds(record, ours):
    if record is ours:
        return f"**{ours['batch']:,.0f} / {ours['single']:,.0f}**"
    return " / ".join(f"{record[mode] / ours[mode]:.2f}×" for mode in ("batch", "single"))


def _compact(sets, k):
    """Our speed, each peer's as a multiple of it, and the costs of the two leaders."""
    columns, families = {}, _families(sets)
    for name, results in sets.items():
        records = _headlines(results, families)
        ours = records[OURS]
        cells = {family: _speeds(r, ours) if r else "" for family, r in records.items()}
        columns[name] = cells | {f"{k}-recall@{k} of all": f"{ours['recall']:.3f}"}
        for family in families[:2] if k == K else ():
            r = records[family]
            cell = f"{r['bytes']:,.0f} B, {r['build_seconds']:.0f} s" if r else ""
            columns[name][f"{family}: bytes per vector, build"] = cell
    return transposed_table("Queries a second: batch / one a call", columns)


def _designs(sets):
    header = ["Set and index", "Batch", "One a call", "Bytes", "Build, s", "Design", "Settings"]
    rows = [
        [
            f"{name}: {family}",
            *(f"{r[key]:,.0f}" for key in ("batch", "single", "bytes")),
            f"{r['build_seconds']:.1f}",
            f"`{r['design']}`",
            ", ".join(str(r[key]) for key in ("effort", "shortlist") if r[key]),
        ]
        for name, results in sets.items()
        for family, result in results.items()
        if (r := result["headline"])
    ]
    return table(header, rows)


def tables(results):
    """{table's name: Markdown} from {part: Markdown, or {set: result}}."""
    made = {part: text for part, text in results.items() if isinstance(text, str)}
    if sets := results.get("field"):
        made |= {"field": _compact(sets, K), "field-designs": _designs(sets)}
    if sets := results.get("field-100"):
        made["field-100"] = _compact(sets, 100)
    if sets := results.get("targets"):
        made["targets"] = transposed_table("Recall of fresh queries", sets)
    if records := results.get("promise"):
        made |= promise.tables(records)
    corners = {"lengths-accuracy": "", "lengths-speed": "Speed", "int8": "10-recall@10"}
    corners |= {"tuning-share": "50,000 rows", "outgrown": "10-recall@10"}
    for part in corners.keys() & results.keys():
        made[part] = transposed_table(corners[part], results[part])
    if sets := results.get("recall"):
        for name, corner in (("encoders", "100-recall@100"), ("asymmetric", "10-recall@10")):
            made[name] = transposed_table(corner, {key: r[name] for key, r in sets.items()})
    return made


def rewrite(page, made):
    """Replaces what stands between <!-- table NAME --> and <!-- end -->."""

    def replaced(match):
        name = match[1]
        return f"<!-- table {name} -->\n{made[name]}\n<!-- end -->" if name in made else match[0]

    pattern = re.compile(r"<!-- table ([\w-]+) -->.*?<!-- end -->", re.DOTALL)
    page.write_text(pattern.sub(replaced, page.read_text("utf-8")), "utf-8")


def plot(sets, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullLocator

    columns = min(len(sets), _PANELS_ACROSS)
    rows = -(-len(sets) // columns)
    figure = Figure(figsize=(max(7, 3.6 * columns), 0.8 + 3.4 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(sets))]
    families = list(dict.fromkeys(family for results in sets.values() for family in results))
    lines = {}
    for axes, (name, results) in zip(panels, sets.items(), strict=True):
        for family, result in results.items():
            if result["curve"]:
                (lines[family],) = axes.plot(
                    *zip(*result["curve"], strict=True),
                    "o-",
                    color=f"C{families.index(family)}",
                    linewidth=3 if family == OURS else 1.2,
                    markersize=4,
                )
        axes.set(xlabel="10-recall@10", yscale="log", xscale="logit")
        axes.set_title(name, parse_math=False)
        axes.set_xticks(CURVE, map(str, CURVE))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.3)
    figure.supylabel("queries a second in a batch, one thread")
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
