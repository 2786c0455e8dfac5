"""ReadWriteLock results into Markdown tables and a plot, and puts the tables in their pages."""

import re

from .retrieval import TARGET
from .timing import table, transposed_table


def _at_target(records):
    return next((record for record in records if record["target"] == TARGET), None)


def _headline(sets):
    columns = {}
    for name, families in sets.items():
        points = {family: _at_target(records) for family, records in families.items()}
        ours = points["faisslsh"]
        columns[name] = {
            family: "not reached"
            if point is None
            else f"**{point['qps']:,.0f}**"
            if point is ours
            else f"{point['qps']:,.0f}" + (f" ({ours['qps'] / point['qps']:.1f}×)" if ours else "")
            for family, point in points.items()
        }
    return transposed_table("Queries a second (faisslsh's speed against it)", columns)


def _designs(sets):
    header = ["Set and family", "Design", "Candidates", "Effort", "Recall", "Bytes", "Build, s"]
    rows = [
        [
            f"{name}: {family.partition(' (')[0]}",
            f"`{point['design']}`",
            point["candidates"] or "",
            point["effort"] or "",
            f"{point['recall']:.3f}",
            f"{point['bytes']:,.0f}",
            f"{point['build_seconds']:.1f}",
        ]
        for name, families in sets.items()
        for family, records in families.items()
        if (point := _at_target(records))
    ]
    return table(header, rows)


def _tuning(sets):
    header = ["Set", "Target", "Recall", "Queries a second", "Against the grid", "Chosen"]
    rows = [
        [
            name,
            r["target"],
            f"{r['recall']:.3f}",
            f"{r['qps']:,.0f}",
            f"{r['against_grid']:.2f}×",
            f"`{r['spec']}`",
        ]
        for name, records in sets.items()
        for r in records
    ]
    return table(header, rows)


def tables(results):
    """{table's name: Markdown} from {part: Markdown, or {set: result}}."""
    made = {part: text for part, text in results.items() if isinstance(text, str)}
    if sets := results.get("retrieval"):
        made |= {"retrieval": _headline(sets), "designs": _designs(sets)}
    if sets := results.get("tuning"):
        made["tuning"] = _tuning(sets)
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

    figure = Figure(figsize=(max(7, 3.2 * len(sets)), 4.2), layout="constrained")
    panels = figure.subplots(1, len(sets), squeeze=False)[0]
    for axes, (name, families) in zip(panels, sets.items(), strict=True):
        for number, (family, records) in enumerate(families.items()):
            axes.plot(
                [record["recall"] for record in records],
                [record["qps"] for record in records],
                "o--" if "no full scan" in family else "o-",
                color=f"C{number}",
                linewidth=3 if family == "faisslsh" else 1.2,
                markersize=4,
                label=family,
            )
        axes.set(xlabel="10-recall@10", yscale="log", xscale="logit")
        axes.set_title(name, parse_math=False)
        axes.set_xticks([0.8, 0.9, 0.95, 0.99], ["0.8", "0.9", "0.95", "0.99"])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("queries a second, one thread")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
