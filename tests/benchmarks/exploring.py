"""How many runs a second the fault explorer makes, for a program that empties a bin."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from visionclient import NothingFound
from visionclient.sim import MechMindSim
from visionclient.testing import explore

from .devices import Row

WIRES = ("tcp", "modbus", "s7", "s7_server", "melsec", "image", "adapter")


def make_sim(wire: str, parts: int) -> MechMindSim:
    sim = MechMindSim(wire)
    sim.fill(parts)
    return sim


def empty_bin(sim: MechMindSim) -> None:
    with sim.client() as mm:
        while True:
            try:
                targets = mm.vision(1).locate(recipe=1)
            except NothingFound:
                return
            sim.grip(targets[0].pose)


def exploring(wires: tuple[str, ...] = WIRES, parts: int = 3) -> Iterator[Row]:
    for wire in wires:
        report = explore(empty_bin, partial(make_sim, wire, parts))
        report.check()
        figure = f"{report.runs / report.seconds:.0f} runs/s, {report.runs} runs"
        yield f"Exploring a bin on {wire}", figure, "65 runs/s" if wire == "tcp" else ""
