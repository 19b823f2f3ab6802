"""What ten times the capture costs `decode`. In time, linear is 10. Memory should not grow."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from tests.capture.files import Flow, pcap
from tests.capture.plcs import POSE, Modbus
from visionclient.capture import decode

from .devices import Row
from .scaling import peak, seconds


def _ascii(cycles: int) -> Flow:
    flow = Flow()
    for _ in range(cycles):
        flow.talk(b"101,1,0,0,0,0,0,0,0,0\r", b"101,1102\r")
        flow.talk(b"102,1\r", b"102,1100,1,1,0,400.5,20,300,180,0,90,1,0\r")
    return flow


def _modbus(cycles: int) -> Flow:
    plc = Modbus()
    for _ in range(cycles):
        plc.run(101, 1100, 1102).run(102, 1102, 1100, 1, 1, 0).read(104, *POSE)
    return plc


_WIRES: dict[str, Callable[[int], Flow]] = {"ASCII": _ascii, "Modbus": _modbus}


def captures(cycles: int = 500) -> Iterator[Row]:
    """With 500 cycles, the smaller capture just fills the 1,000 messages that `decode` keeps."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cell.pcap"
        read = partial(decode, path)
        for name, make in _WIRES.items():
            costs = []
            for count in (cycles, 10 * cycles):
                path.write_bytes(pcap(make(count).packets))
                assert read()[0].total == 2 * count
                costs.append((max(seconds(read), 1e-6), peak(read)))
            (short, small), (long, large) = costs
            yield f"Time for 10 x the capture, {name}", f"{long / short:.1f} x {short:.2f} s", "10"
            memory = f"{large / small:.2f} x {small / 1e6:.1f} MB"
            yield f"Memory for 10 x the capture, {name}", memory, "1"
