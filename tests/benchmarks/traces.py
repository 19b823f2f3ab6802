"""What reading a trace of ten times the size costs. Linear is 10."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from visionclient.sim import MechMindSim
from visionclient.testing import read_trace

from .devices import Row
from .scaling import peak, seconds


def traces(cycles: int = 300) -> Iterator[Row]:
    costs = []
    with tempfile.TemporaryDirectory() as folder, MechMindSim() as sim:
        for count in (cycles, 10 * cycles):
            path = Path(folder) / f"{count}.jsonl"
            with sim.client(record=path) as mm:
                for number in range(count):
                    sim.fill(1 + number % 40)  # The same reply each time would be folded.
                    mm.vision(1).locate()
            read = partial(read_trace, path)
            read()
            costs.append((max(seconds(read), 1e-6), peak(read)))
    (short, small), (long, large) = costs
    yield "Time for 10 x the trace", f"{long / short:.1f} x {short:.3f} s", "10"
    yield "Memory for 10 x the trace", f"{large / small:.1f} x {small / 1e6:.1f} MB", "10"
