"""What a call costs, as a ratio to a plain socket script.

Each function takes the packages to time by turns: the present one, and perhaps the released one.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import median
from time import perf_counter
from types import ModuleType

from visionclient import AlignPlus, InSight, MechMind

from . import devices, scripts
from .devices import HOST, Row

Times = list[float]


def in_turn(actions: Sequence[Callable[[], object]], rounds: int, calls: int = 50) -> list[Times]:
    """Time the actions by turns. Return for each the seconds of one call, in every round."""
    times: list[Times] = [[] for _ in actions]
    for _ in range(rounds):
        for action, own in zip(actions, times, strict=True):
            began = perf_counter()
            for _ in range(calls):
                action()
            own.append((perf_counter() - began) / calls)
    return times


def ratio(times: Times, base: Times) -> float:
    return median(a / b for a, b in zip(times, base, strict=True))


def rows(name: str, goal: str, base: Times, ours: Times, *released: Times) -> Iterator[Row]:
    yield name, f"{ratio(ours, base):.2f} x {median(base) * 1e6:.0f} us", goal
    for old in released:
        figure = f"{ratio(ours, old):.3f} x (it takes {ratio(old, base):.2f} x)"
        yield "  to release 0.1.0", figure, "1 x"


def insight(packages: list[ModuleType], rounds: int = 400) -> Iterator[Row]:
    def reading(camera: InSight) -> Callable[[], float]:
        return lambda: camera.get_float("M016")

    with devices.running("insight") as (port, _), contextlib.ExitStack() as stack:
        sock = stack.enter_context(scripts.log_in(port))
        actions: list[Callable[[], float]] = [lambda: scripts.get_float(sock, "M016")]
        actions += [reading(stack.enter_context(p.InSight.telnet(HOST, port))) for p in packages]
        with contextlib.suppress(ImportError, SyntaxError):  # It needs Python 3.12.
            other = import_module("CognexNativePy")
            vars(import_module("CognexNativePy.utils"))["PORT"] = port
            peer = other.NativeInterface(HOST, "admin", "")
            stack.callback(peer.close)
            actions.append(lambda: float(peer.settings_and_cells_values.get_value("M", 16)))
        assert {action() for action in actions} == {12.345}
        base, *times = in_turn(actions, rounds)
    yield from rows("In-Sight get_float", "1.4 x", base, *times[: len(packages)])
    for theirs in times[len(packages) :]:
        yield from rows("The same with CognexNativePy", "", base, theirs)


def mechmind(packages: list[ModuleType], rounds: int = 200) -> Iterator[Row]:
    def locating(mm: MechMind) -> Callable[[], object]:
        assert list(mm.vision(1).locate()[19].pose) == scripts.locate(sock, 1)[-8:-2]
        return lambda: mm.vision(1).locate()

    with devices.running("mechmind") as (port, _), contextlib.ExitStack() as stack:
        sock = stack.enter_context(scripts.dial(port))
        clients = [stack.enter_context(p.MechMind.tcp(HOST, port, version="2.2")) for p in packages]
        times = in_turn([lambda: scripts.locate(sock, 1), *map(locating, clients)], rounds)
    yield from rows("Mech-Mind locate, 20 targets", "2.0 x", *times)


def alignplus(packages: list[ModuleType], rounds: int = 200) -> Iterator[Row]:
    parts, pose = (f"SN{number}" for number in itertools.count()), (10.5, -20.25, 1.5)

    def script() -> object:
        return scripts.find_and_get_pose(sock, next(parts), pose)

    def find_and_get_pose(ap: AlignPlus) -> object:
        part = next(parts)
        ap.find(6, part, pose)
        return ap.get_pose(7, part, pose).pose

    with devices.running("alignplus") as (port, _), contextlib.ExitStack() as stack:
        sock = stack.enter_context(scripts.dial(port))
        clients = [stack.enter_context(p.AlignPlus.tcp(HOST, port)) for p in packages]
        times = in_turn([script, *(partial(find_and_get_pose, ap) for ap in clients)], rounds)
    yield from rows("AlignPlus LF and GP", "2.0 x", *times)


def importing(packages: list[ModuleType], rounds: int = 21) -> Iterator[Row]:
    def cost(statement: str) -> float:
        program = f"from time import perf_counter as t; a = t(); {statement}; print(t() - a)"
        return float(subprocess.check_output([sys.executable, "-c", program], env=environment))

    statements = ["import attrs"]
    statements += [f"from {p.__name__} import AlignPlus, FeedWare, MechMind" for p in packages]
    folders = os.pathsep.join(str(Path(p.__path__[0]).parent) for p in packages)
    with tempfile.TemporaryDirectory() as cache:  # All from bytecode, as after an install.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        environment["PYTHONPATH"] = folders
        _compiling, *costs = [list(map(cost, statements)) for _ in range(rounds + 1)]
    times = map(list, zip(*costs, strict=True))
    yield from rows("Importing the three clients, to attrs", "3 x", *times)
