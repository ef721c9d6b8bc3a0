"""Progress on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console


class Progress:
    """Shows nothing unless it is given a bar."""

    def __init__(self, bar: bars.Progress | None = None) -> None:
        self.prefix = ""
        self._bar, self._unit = bar, ""
        self._task: bars.TaskID | None = None

    def stage(self, name: str, total: int | None = None, unit: str = "plans") -> None:
        if self._bar is None:
            return
        if self._task is not None:
            self._bar.remove_task(self._task)
        self._task, self._unit = self._bar.add_task(self.prefix + name, total=total, done=""), unit
        if self._bar.disable:  # a log file gets one line for each stage
            self._bar.console.print(f"{self.prefix}{name}...", markup=False, highlight=False)

    def count(self, done: int) -> None:
        if self._bar is not None and self._task is not None:
            self._bar.update(self._task, completed=done, done=f"{done:,} {self._unit}")


@contextmanager
def progress_bar(shown: bool) -> Iterator[Progress]:
    if not shown:
        yield Progress()
        return
    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[done]}"),
        bars.TimeElapsedColumn(),
    )
    bar = bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    )
    if bar.disable:
        yield Progress(bar)
        return
    with bar:
        yield Progress(bar)
