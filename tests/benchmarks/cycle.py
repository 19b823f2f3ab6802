"""How late `locate` returns after a vision run on each wire, and the CPU that its wait takes.

The simulator is in another process. Its own delays count as lateness too.
"""

from __future__ import annotations

import contextlib
import multiprocessing
from collections.abc import Callable, Iterator, Sized
from functools import partial
from multiprocessing.connection import Connection
from statistics import median
from time import perf_counter, process_time
from typing import Any

from visionclient import MechMind, connect
from visionclient.sim import MechMindSim
from visionclient.sim.mechmind import Part

from .devices import HOST, Row

#: Each wire's options for the simulator, and its URL.
WIRES: dict[str, tuple[dict[str, Any], str]] = {
    "TCP, ASCII": ({"wire": "tcp"}, "tcp://{}?version=2.2"),
    "TCP, ASCII with no end mark": ({"wire": "tcp", "version": "1.6"}, "tcp://{}?version=1.6"),
    "TCP, HEX": ({"wire": "tcp", "format": "hex"}, "tcp://{}?version=2.2&format=hex"),
    "Modbus": ({"wire": "modbus"}, "modbus://{}?version=2.2"),
    "S7": ({"wire": "s7"}, "s7://{}?version=2.2"),
    "S7 server": ({"wire": "s7_server"}, "s7-server://{}?version=2.2"),
    "MC": ({"wire": "melsec"}, "melsec://{}?version=2.2&base=10000"),
    "process image": ({"wire": "image", "layout": "standard"}, ""),
    "generated adapter": (
        {"wire": "adapter", "generated": True},
        "adapter://{}?protocol=generated",
    ),
    "manual's adapter": ({"wire": "adapter"}, "adapter://{}?protocol=example"),
    "generated adapter's path": (
        {"wire": "adapter", "generated": True, "adapter": {"path": "joints"}},
        "adapter://{}?protocol=generated&path=joints",
    ),
}

# The pose in the manual's example of an adapter's reply, whose last number has all four decimals.
_MANUALS_PART = Part((1994.9217, -192.198, 506.4646, -23.5336, -0.2311, 173.6517))
_NO_PAUSE = 1e-5  # With this poll interval, only the time of the bus and the simulator is left.


class PipedImage:
    """The process image of a simulator in another process."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def read_inputs(self) -> bytes:
        self._pipe.send_bytes(b"")
        return self._pipe.recv_bytes()

    def write_outputs(self, data: bytes) -> None:
        self._pipe.send_bytes(data)


def _serve(pipe: Connection, options: dict[str, Any], parts: int | list[Part]) -> None:
    with MechMindSim(**options) as sim:
        sim.projects[1].parts = sim.fill(parts) if isinstance(parts, int) else parts
        sim.fill(len(sim.projects[1].parts), project=2)
        pipe.send(sim.port)
        while True:  # On the other wires, nothing comes through the pipe.
            if outputs := pipe.recv_bytes():
                sim.io.write_outputs(outputs)
            else:
                pipe.send_bytes(sim.io.read_inputs())


@contextlib.contextmanager
def simulated_client(
    name: str, run_time: float, parts: int | list[Part], **image_options: Any
) -> Iterator[MechMind]:
    options, url = WIRES[name]
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, options | {"run_time": run_time}, parts))
    with ours:
        with theirs:
            process.start()
        try:
            address = f"{HOST}:{ours.recv()}"
            if url:
                mm = connect(f"mechmind+{url.format(address)}", MechMind)
            else:
                mm = MechMind.image(PipedImage(ours), version="2.2", **image_options)
            with mm:
                yield mm
        finally:
            process.kill()
            process.join()


def measure(
    name: str, run_time: float = 0.5, runs: int = 15, parts: int | list[Part] = 8, **options: Any
) -> Row:
    """Return the median lateness, and the client's share of a core over all runs."""
    recipe, times = 1 if "adapter" in name else None, []
    with simulated_client(name, run_time, parts, **options) as mm:
        ask: Callable[[], Sized] = partial(mm.vision(1).locate, recipe=recipe)
        if "path" in name:
            ask = partial(mm.viz.plan, start="device_default", kind="joints", recipe=recipe)
        ask()  # The first call also connects.
        cpu = process_time()
        for _ in range(runs):
            began = perf_counter()
            found = ask()
            times.append(perf_counter() - began)
        share = (process_time() - cpu) / sum(times)
    late = median(times) - run_time
    figure = f"{late * 1000:.1f} ms, {late / run_time:.1%}; {share:.1%} of a core"
    goal = "1% more than with no pause" if "image" in name else "2%"
    return f"Late on {name}, {len(found)} found", figure, goal


def cycle() -> Iterator[Row]:
    for name in WIRES:
        if name == "process image":  # Each pose has a handshake of its own there.
            for count in (1, 3, 8):
                yield measure(name, parts=count)
                _, figure, _ = measure(name, runs=7, parts=count, poll_interval=_NO_PAUSE)
                yield "  with no pause between polls", figure, ""
        elif name == "manual's adapter":
            yield measure(name, parts=[_MANUALS_PART])
            yield "  if the reply ends in 179.75", measure(name)[1], "2%"
        else:
            yield measure(name)
