"""For the soak: on each wire, a call that changes the scene first and checks its answer."""

from __future__ import annotations

import asyncio
import contextlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from visionclient import aio
from visionclient._core.client import Client
from visionclient.recording.trace import TraceFile
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.sim.base import Simulator
from visionclient.sim.mechmind import Part

from .rigs.base import reserve_port

#: Seconds for a call. 64 clients and their simulators in one process are slow on a busy machine.
PATIENT = 120.0
_SERIAL: dict[str, Any] = {"login": None, "line_end": "\r"}


class Station(NamedTuple):
    """`call(n)` sets scene n, makes one call, and tells whether its answer is that scene's."""

    sim: Simulator
    client: Client
    call: Callable[[int], bool]


@contextlib.contextmanager
def _mechmind(wire: str, record: TraceFile, **options: Any) -> Iterator[Station]:
    with contextlib.ExitStack() as stack:
        port = reserve_port(stack)
        sim = stack.enter_context(MechMindSim(wire, port=port, heartbeat_period=0.1, **options))
        client = stack.enter_context(sim.client(timeout=PATIENT, record=record))

        def call(n: int) -> bool:
            (part,) = sim.projects[1].parts = [Part((n % 9973 / 4, 2, 3, 4, 5, 6))]
            targets = client.vision(1).locate(recipe=1 if wire == "adapter" else None)
            return [target.pose for target in targets] == [part.pose]

        yield Station(sim, client, call)


@contextlib.contextmanager
def _alignplus(asynchronous: bool, record: TraceFile) -> Iterator[Station]:
    # The finder has one camera position, so that one find is enough.
    sim = AlignPlusSim(re.sub(r".*= 5\b.*\n", "", AlignPlusSim.ALIGNMENT).replace("n: 1", "n: 0"))
    with sim, sim.client(timeout=PATIENT, record=record) as client:

        def call(n: int) -> bool:
            x, part, here = n % 9973 / 4, f"SN{n}", (0, 0, 0)
            sim.place_part((x, 0, 0))
            sim._tasks._called.clear()  # Its 10,000 part IDs would pass for the client's growth.
            if not asynchronous:
                return client.find_and_get_pose(6, 7, part, here).pose.x == -x
            client.find_async(6, part, here)
            return client.get_pose_async(7, part, here).result().pose.x == -x

        yield Station(sim, client, call)


@contextlib.contextmanager
def _insight(record: TraceFile, **options: Any) -> Iterator[Station]:
    with FeedWareSim(**options) as sim, sim.camera(timeout=PATIENT, record=record) as client:

        def call(n: int) -> bool:
            sim.cells["A1"] = n
            return client.get_float("A1") == n

        yield Station(sim, client, call)


@contextlib.contextmanager
def _feedware(record: TraceFile) -> Iterator[Station]:
    sim = FeedWareSim(init_time=0, load_time=0, recognition_time=0, stream_period=0.001)
    client = sim.start().client(timeout=PATIENT, settle=0, record=record)
    with sim, client, contextlib.ExitStack() as running:
        feeder = None

        def call(n: int) -> bool:
            nonlocal feeder
            if feeder is None or not client._session.link.connected:
                running.close()
                sim.fill(3)
                production = client.production("washer.job", pick_signal=sim.set_pick_signal)
                feeder = running.enter_context(production)
            with feeder.pick(PATIENT) as pick:
                sim.picked.clear()
                right = sim.parts[0]
                sim.parts = [*sim.parts, (n % 997, n % 89, 0)]
                return list(pick.poses) == [right]

        yield Station(sim, client, call)


@contextlib.contextmanager
def _asyncio(record: TraceFile) -> Iterator[Station]:
    """Before every tenth call, a task is cancelled within its own."""
    with MechMindSim() as sim, contextlib.closing(asyncio.new_event_loop()) as loop:
        client = aio.MechMind.tcp(sim.host, sim.port, version="2.2", timeout=PATIENT, record=record)

        async def call(n: int) -> bool:
            if n % 10 == 0:
                task = asyncio.ensure_future(client.get_float(1))
                loop.call_later(n % 7 / 10_000, task.cancel)
                await asyncio.gather(task, return_exceptions=True)
            (part,) = sim.projects[1].parts = [Part((n % 9973 / 4, 2, 3, 4, 5, 6))]
            return [target.pose for target in await client.vision(1).locate()] == [part.pose]

        try:
            yield Station(
                sim, vars(client)["_blocking"], lambda n: loop.run_until_complete(call(n))
            )
        finally:
            loop.run_until_complete(client.close())


class Kind(NamedTuple):
    build: Callable[[TraceFile], contextlib.AbstractContextManager[Station]]
    #: Its percentages of the calls and of the reconnects.
    calls: float
    reconnects: float
    #: Whether the device ends every other connection. Otherwise the client ends them all.
    hangs_up: bool = True


_ADAPTER = {"tail": "\r"}

KINDS = {
    "ascii": Kind(partial(_mechmind, "tcp"), 15, 10),
    "asyncio": Kind(_asyncio, 5, 5),
    "hex": Kind(partial(_mechmind, "tcp", format="hex"), 10, 15),
    "modbus": Kind(partial(_mechmind, "modbus"), 0.3, 3),
    "melsec": Kind(partial(_mechmind, "melsec"), 0.15, 2),
    "s7": Kind(partial(_mechmind, "s7"), 0.15, 3),
    "s7-server": Kind(partial(_mechmind, "s7_server"), 0.15, 3, hangs_up=False),
    "image": Kind(partial(_mechmind, "image"), 0.15, 3),
    "adapter": Kind(partial(_mechmind, "adapter", adapter=_ADAPTER), 8, 10),
    "adapter-listen": Kind(partial(_mechmind, "adapter", adapter=_ADAPTER, dial=True), 5, 5),
    "alignplus": Kind(partial(_alignplus, False), 15, 12),
    "alignplus-async": Kind(partial(_alignplus, True), 5, 8, hangs_up=False),
    "insight": Kind(_insight, 30, 15),
    "insight-serial": Kind(partial(_insight, **_SERIAL), 5.1, 0.5),
    "feedware": Kind(_feedware, 1, 5.5, hangs_up=False),
}
