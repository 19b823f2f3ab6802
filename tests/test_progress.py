import dataclasses
import io
import sys
from types import SimpleNamespace

import pytest
import rich
from rich.console import Console

from visionclient import Progress
from visionclient.progress import Reporting


def test_function_is_given_each_step():
    seen = []
    with Reporting(seen.append, "Task") as report:
        report(1, None, "first")
        report(2, 2, "last")
    assert seen == [Progress("Task", 1, None, "first"), Progress("Task", 2, 2, "last")]


@pytest.mark.parametrize("off", [None, False])
def test_nothing_is_shown_unless_asked_for(off, capsys):
    with Reporting(off, "Task") as report:
        report(1, 2, "first")
    assert capsys.readouterr() == ("", "")


def test_anything_else_is_refused():
    with pytest.raises(TypeError, match="progress"), Reporting("bar", "Task"):
        pytest.fail("the block must not run")


def test_bar_shows_text_as_it_is(monkeypatch):
    console = Console(file=io.StringIO(), width=100)
    monkeypatch.setattr(rich, "_console", console)
    with Reporting(True, "[red]Task") as report:
        report(2, 3, "[/oops]")
    assert all(part in console.file.getvalue() for part in ("[red]Task", "2/3", "[/oops]"))


def test_bar_in_a_notebook_updates_one_display(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=shown.append)
    display = SimpleNamespace(display=lambda first, display_id: shown.append(first) or handle)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    console = Console(file=io.StringIO(), width=100)
    monkeypatch.setattr(rich, "_console", Console(force_jupyter=True))
    with Reporting(True, "Task") as report:
        report(1, 3, "first")
    console.print(*shown)
    assert len(shown) == 2
    assert "1/3" in console.file.getvalue()


def test_a_function_that_would_never_run_is_refused():
    async def show(progress):
        pass

    with pytest.raises(TypeError, match="progress"), Reporting(show, "Task"):
        pytest.fail("the block must not run")
    with pytest.raises(TypeError, match="progress"), Reporting(lambda p: show(p), "Task") as report:
        report(1, 2, "first")


@pytest.mark.parametrize("progress", [True, None, print])
def test_an_exception_passes_unchanged(progress):
    @dataclasses.dataclass(frozen=True)
    class Frozen(Exception):
        pass

    with pytest.raises(Frozen), Reporting(progress, "Task"):
        raise Frozen
