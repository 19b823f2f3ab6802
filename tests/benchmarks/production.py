"""The cycle of a production, beside that of a plain `locate` loop and the best that is possible.

The best cycle is the longer of the robot's whole time, and the camera's time plus the arm's time in
view. With two bins, the robot picks from both in one cycle. The simulator is in another process.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from statistics import median
from time import perf_counter, sleep

from .cycle import simulated_client
from .devices import Row

#: The seconds of the camera, of the arm in its view, and of the arm outside it.
SLOW_CAMERA = (0.5, 0.1, 0.1)
SLOW_ROBOT = (0.3, 0.1, 0.4)
_OTHER_WIRES = ("Modbus", "S7", "S7 server", "MC", "process image")
_ADAPTER = "generated adapter"
_TARGETS = 8


def _median_seconds(cycle: Callable[[], None], cycles: int) -> float:
    cycle()  # The first one has no image that was taken ahead.
    times = []
    for _ in range(cycles):
        began = perf_counter()
        cycle()
        times.append(perf_counter() - began)
    return median(times)


def measure(wire: str, bins: int, times: tuple[float, float, float], cycles: int = 7) -> Row:
    """Return both cycles as ratios to the best one."""
    camera, in_view, out_of_view = times
    best = max(bins * (in_view + out_of_view), camera + in_view)
    with simulated_client(wire, camera, _TARGETS) as mm, contextlib.ExitStack() as stack:
        projects = [mm.vision(project, recipe=1) for project in range(1, bins + 1)]
        productions = [stack.enter_context(project.production()) for project in projects]

        def locating() -> None:
            for project in projects:
                project.locate()
                sleep(in_view + out_of_view)

        def producing() -> None:
            for production in productions:
                with production.pick():
                    sleep(in_view)
                sleep(out_of_view)

        plain = _median_seconds(locating, min(cycles, 3))
        ahead = _median_seconds(producing, cycles)
    slowest = "camera" if best == camera + in_view else "robot"
    name = f"{wire}, {'one bin' if bins == 1 else 'two bins'}, slow {slowest}"
    figure = f"{ahead / best:.3f} x {best * 1000:.0f} ms; locate {plain / best:.2f} x"
    return name, figure, "1.05 x" if wire.startswith("TCP") else ""


def production() -> Iterator[Row]:
    for bins in (1, 2):
        for times in (SLOW_CAMERA, SLOW_ROBOT):
            yield measure("TCP, ASCII", bins, times)
    for wire in _OTHER_WIRES:
        for bins in (1, 2):
            yield measure(wire, bins, SLOW_CAMERA)
    yield measure(_ADAPTER, 1, SLOW_CAMERA)
