"""The requests of `locate` on Modbus, whose number is the cycle time on a real device."""

from __future__ import annotations

from collections.abc import Iterator

from visionclient.sim import MechMindSim

from .devices import Row

MODBUS_REQUEST = 0.07  # Seconds on the device, by its manual.


def modbus() -> Iterator[Row]:
    directions: list[str] = []
    with MechMindSim("modbus") as sim, sim.client(version="2.2") as mm:
        sim.fill(1)
        mm.vision(1).locate()  # The first fetch on a connection also reads its marks back.
        sim.on_traffic = lambda direction, _: directions.append(direction)
        for parts, recipe in [(1, None), (8, None), (8, 2), (19, None), (27, None)]:
            sim.fill(parts)
            directions.clear()
            mm.vision(1).locate(recipe=recipe)
            count = directions.count("in")
            name, goal = f"Modbus locate, {parts} targets", "12" if parts <= 8 else ""
            if recipe:
                name, goal = f"{name} and a recipe", "17"
            yield name, f"{count} requests, {count * MODBUS_REQUEST:.2f} s", goal
