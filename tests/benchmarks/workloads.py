"""Finders that work side by side, a streamed pick, and the requests of `locate` on Modbus."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from time import perf_counter

from visionclient import AlignPlus, FeedWare
from visionclient.sim import MechMindSim

from . import devices, scripts
from .devices import HOST, Row

MODBUS_REQUEST = 0.07  # Seconds on the device, by its manual.


def asynchronous(finds: int = 40) -> Iterator[Row]:
    def keep_busy(step: int) -> None:
        for number in range(finds):
            ap.find_async(step, f"SN{step}-{number}", (0, 0, 0)).result()

    with devices.running("finders") as (port, results):
        with AlignPlus.tcp(HOST, port, results_port=results) as ap, ThreadPoolExecutor(4) as pool:
            began = perf_counter()
            list(pool.map(keep_busy, range(4)))
            share = finds * devices.FIND_TIME / (perf_counter() - began)
    yield "AlignPlus, four finders of 50 ms", f"{share:.1%} of the ideal", "90%"


def stream(picks: int = 200) -> Iterator[Row]:
    def delay(x: float, y: float) -> int:
        return devices.microseconds() - round(x * 1000) * 10**6 - round(y * 1000)

    ours, plain = list[int](), []
    with devices.running("feeder") as (port, _), FeedWare.telnet(HOST, port, settle=0) as fw:
        with fw.production("job", pick_signal=lambda high: None) as feeder:
            feeder.pick_all(lambda pick: ours.append(delay(*pick.poses[0][:2])), count=picks)
        with scripts.log_in(port) as sock:
            for _ in range(picks):
                fields = scripts.ask(sock, 'SM"Start"0\r\n', b"\n", 2).split(";")
                plain.append(delay(float(fields[1][1:]), float(fields[2][1:])))
    figure = f"{median(ours) / 1000:.2f} ms ({median(ours) / median(plain):.1f} x the script)"
    yield "A streamed pick, to the caller", figure, "1 ms"


def modbus() -> Iterator[Row]:
    directions: list[str] = []
    with MechMindSim("modbus") as sim, sim.client(version="2.2") as mm:
        sim.on_traffic = lambda direction, _: directions.append(direction)
        for parts, recipe in [(1, None), (8, None), (8, 2), (19, None), (27, None)]:
            sim.fill(parts)
            directions.clear()
            mm.vision(1).locate(recipe=recipe)
            count = directions.count("in")
            name = f"Modbus locate, {parts} targets" + " and a recipe" * bool(recipe)
            goal = "" if parts > 8 else "17" if recipe else "12"
            yield name, f"{count} requests, {count * MODBUS_REQUEST:.2f} s", goal
