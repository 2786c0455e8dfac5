"""Messages and progress bars. Users' text is never markup, and never a terminal escape."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, int, int | None], None]


def printable(text: object) -> str:
    """One line, with control characters spelled out."""
    line = str(text)
    if line.isprintable():
        return line
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in line)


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
