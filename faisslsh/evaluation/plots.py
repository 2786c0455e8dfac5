"""A comparison's figure. matplotlib is imported only to draw, and pyplot never."""

from pathlib import Path
from typing import Any

from .. import storage
from .._util import checks
from .._util.types import FilePath
from .report import Report

_MARKERS = "osD^vPX"  # seven against ten colours, so that few methods look alike
# Labels are the user's text, not formulas.
_PLAIN_TEXT: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


def draw(series: list[tuple[str, Report, dict[int, float]]], measure: str, path: FilePath) -> None:
    """Each series is a label, its mean figures and the spread of its recall."""
    suffix = checks.choice("a plot's suffix", Path(path).suffix.lower(), (".png", ".svg", ".pdf"))
    try:
        from matplotlib import rc_context, ticker
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install matplotlib") from error

    with rc_context(_PLAIN_TEXT):
        figure = Figure(figsize=(10, 4.2 + 0.22 * len(series)), layout="constrained")
        by_count, by_speed = figure.subplots(1, 2)
        counts, handles = list(series[0][1].recall), []
        for position, (_, mean, spread) in enumerate(series):
            look = {"color": f"C{position % 10}", "marker": _MARKERS[position % len(_MARKERS)]}
            recalls = list(mean.recall.values())
            by_count.errorbar(counts, recalls, list(spread.values()), **look)
            handles += by_speed.plot(recalls[-1], mean.qps, **look)
        by_count.set(xscale="log", xlabel="R", ylabel=f"{measure}@R", ylim=(0, 1.02))
        by_count.set_xticks(counts, map(str, counts))
        by_count.minorticks_off()
        by_speed.set(yscale="log", xlabel=f"{measure}@{counts[-1]}", ylabel="queries a second")
        by_speed.yaxis.set_major_formatter(ticker.LogFormatter())
        by_speed.yaxis.set_minor_formatter(ticker.LogFormatter())
        for axes in (by_count, by_speed):
            axes.grid(alpha=0.3)
        # Named afterwards, because a legend drops labels that start with an underscore.
        legend = figure.legend(handles, ["-"] * len(series), loc="outside lower center")
        for text, (label, _, _) in zip(legend.get_texts(), series, strict=True):
            text.set_text(label)
        with storage.atomic_write(path) as file:
            figure.savefig(file, format=suffix[1:])
