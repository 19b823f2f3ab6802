"""How a long workflow reports where it is: to a function, or on a rich progress bar."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

import attrs

from ._core import callbacks

__all__ = ["Progress"]


@attrs.frozen
class Progress:
    """`done` steps of `task` are over. `total` is None while only the device knows it."""

    task: str
    done: int
    total: int | None
    detail: str


#: What `progress=` takes: a function that is given each `Progress`, or True for a bar.
ProgressOption = Callable[[Progress], object] | bool | None
#: What a workflow calls after each step, with `done`, `total` and `detail`.
Report = Callable[[int, int | None, str], object]


class Reporting:
    """A block that turns a `progress=` argument into the function that a workflow reports to.

    The user's code runs in it, so it is no generator: contextlib would write to their exception.
    """

    def __init__(self, progress: ProgressOption, task: str) -> None:
        self._progress = progress
        self._task = task
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Report:
        progress = self._progress
        task = self._task
        if progress is True:
            return self._cleanup.enter_context(_bar(task))
        if progress is None or progress is False:
            return lambda done, total, detail: None
        if not callable(progress):
            raise TypeError(f"progress must be a function or True, not {progress!r}")
        tell = callbacks.checked("progress", progress)
        return lambda done, total, detail: tell(Progress(task, done, total, detail))

    def __exit__(self, *details: object) -> None:
        self._cleanup.close()


@contextlib.contextmanager
def _bar(task: str) -> Iterator[Report]:
    import rich
    from rich import progress
    from rich.table import Column

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(20, table_column=Column(no_wrap=True)),
        progress.MofNCompleteColumn(table_column=Column(no_wrap=True)),
        progress.TimeElapsedColumn(table_column=Column(no_wrap=True)),
        # On a narrow terminal the detail wraps, and leaves the others their room.
        progress.TextColumn("{task.fields[detail]}", markup=False, table_column=Column()),
    )
    row = bar.add_task(task, total=None, detail="")
    if not rich.get_console().is_jupyter:
        with bar:
            yield lambda done, total, detail: bar.update(
                row, completed=done, total=total, detail=detail
            )
        return

    # rich's own live display needs ipywidgets in a notebook; a display handle needs nothing.
    from importlib import import_module

    # A table has a form for Jupyter. The group that `get_renderable` returns shows as its repr.
    display = import_module("IPython.display").display
    handle = display(bar.make_tasks_table(bar.tasks), display_id=True)

    def report(done: int, total: int | None, detail: str) -> None:
        bar.update(row, completed=done, total=total, detail=detail)
        handle.update(bar.make_tasks_table(bar.tasks))

    yield report
