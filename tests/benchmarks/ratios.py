"""What a call costs beside a plain socket script, on a device that needs some time itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from statistics import median
from time import perf_counter

from visionclient import InSight, MechMind

from . import devices, scripts
from .devices import HOST, Row


def beside(script: Callable[[], object], ours: Callable[[], object], rounds: int) -> str:
    """Time both by turns. Return the median of their ratios, and what our call adds."""
    pairs = []
    for _ in range(rounds):
        began = perf_counter()
        script()
        between = perf_counter()
        ours()
        pairs.append((between - began, perf_counter() - between))
    ratio = median(second / first for first, second in pairs)
    added = median(second - first for first, second in pairs)
    return f"{ratio:.3f} x the script (+{added * 1000:.2f} ms)"


def calls(rounds: int = 50) -> Iterator[Row]:
    with devices.running("mechmind") as (port, _), scripts.dial(port) as sock:
        with MechMind.tcp(HOST, port, version="2.2") as mm:
            vision = mm.vision(1)
            assert list(vision.locate()[19].pose) == scripts.locate(sock, 1)[-8:-2]
            figure = beside(lambda: scripts.locate(sock, 1), vision.locate, rounds)
    yield "locate, 20 targets in 100 ms", figure, ""
    with devices.running("insight") as (port, _), scripts.log_in(port) as sock:
        with InSight.telnet(HOST, port) as camera:
            assert camera.get_float("M016") == scripts.get_float(sock, "M016")
            figure = beside(
                lambda: scripts.get_float(sock, "M016"),
                lambda: camera.get_float("M016"),
                rounds * 40,
            )
    yield "get_float, answered in 1 ms", figure, ""
