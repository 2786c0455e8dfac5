"""Messages and progress bars. Users' text is never markup, and never a terminal escape."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..ingest.building import Progress

# Control characters, line and direction marks, and the surrogates of undecodable file names.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line, with control characters spelled out."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def _lines(text: object) -> str:
    return "\n".join(map(printable, str(text).split("\n")))


def say(text: object = "") -> None:
    print(_lines(text))


def complain(text: object) -> None:
    print(_lines(text), file=sys.stderr)


class Bar:
    """Called with a stage's name, the steps done, and the steps in all (None if unknown)."""

    def __init__(self) -> None:
        from rich import console, progress

        self.display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True, markup=False, emoji=False, highlight=False),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self.stage: tuple[str, int | None] | None = None

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        if (stage, total) != self.stage:
            for task in self.display.task_ids:
                self.display.remove_task(task)
            self.display.add_task(printable(stage), total=total, completed=done)
            self.stage = stage, total
        self.display.update(self.display.task_ids[0], completed=done)


@contextmanager
def progress_bar(wanted: bool = True) -> Iterator[Progress]:
    """Draws on stderr, and only if that is a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda stage, done, total: None
        return
    bar = Bar()
    with bar.display:
        yield bar
