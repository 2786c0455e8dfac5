"""An experiment's results, as text and as a picture."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from faisslsh.storage import atomic_write

Series = dict[str, dict[float, float]]  # label -> x -> y


@dataclass
class Panel:
    title: str
    xlabel: str
    ylabel: str
    series: Series
    log: str = ""  # the axes, of "xy", with a logarithmic scale
    curves: bool = False  # many points a series: drawn without markers, and not printed
    cloud: Any = None  # x and y of scattered points


@dataclass
class Result:
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)


def text(result: Result) -> str:
    lines = []
    for panel in (panel for panel in result.panels if not panel.curves):
        lines.append(f"{panel.title}: {panel.ylabel}, by {panel.xlabel}")
        for label, points in panel.series.items():
            cells = "  ".join(f"{x:.5g}: {y:.3f}" for x, y in points.items())
            lines.append(f"  {label:<24}{cells}")
    return "\n".join(lines + result.notes)


def draw(result: Result, path: Path) -> None:
    from matplotlib import ticker
    from matplotlib.figure import Figure
    from PIL import Image  # comes with matplotlib

    count = len(result.panels)
    columns = 2 if count == 4 else min(3, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(12 if columns == 3 else 10, 4.2 * rows), layout="constrained")
    colours: dict[str, str] = {}  # one colour a label, across the panels
    for position, panel in enumerate(result.panels):
        axes = figure.add_subplot(rows, columns, position + 1)
        if panel.cloud is not None:
            axes.plot(*panel.cloud, ".", color="0.55", markersize=1.5)
        for label, points in panel.series.items():
            colour = colours.setdefault(label, f"C{len(colours) % 10}")
            style = "-" if panel.curves else "o-"
            axes.plot(list(points), list(points.values()), style, color=colour, ms=4, label=label)
        axes.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel)
        for name in panel.log:
            axes.set(**{f"{name}scale": "log"})
            axis = getattr(axes, f"{name}axis")
            axis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(ticker.NullLocator())
        ticks = np.unique([x for points in panel.series.values() for x in points])
        if not panel.curves and len(ticks) <= 8:
            axes.set_xticks(ticks, [f"{x:.3g}" if x < 100 else f"{x:.0f}" for x in ticks])
        axes.grid(alpha=0.3)
        axes.legend(
            fontsize=8,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.2),
            ncols=2 if columns == 3 else 3,
            frameon=False,
        )
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=85)
    with atomic_write(path) as file:  # a palette makes the file a third of the size
        Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(file, "png")
