"""The ways in which a Mech-Mind system is set up differently from the client's defaults."""

from __future__ import annotations

from random import Random
from typing import Any

Options = dict[str, Any]

PAGE_SIZES = (1, 2, 3, 3, 4, 5, 7, 20, 30)

_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_LATE_FIELDS = ("count", "pick", "poses", "labels", "tool_ids", "outputs")
_LATE = 0.02  # Seconds.


def draw_setup(dice: Random, wire: str, fixed: Options) -> tuple[Options, Options]:
    """Return the simulator's options besides the `fixed` ones, and the client's."""
    device: Options = {"page_size": dice.choice(PAGE_SIZES)}
    client: Options = {}
    if wire == "s7_server" or fixed.get("dial"):
        device["redial_time"] = dice.choice((0.005, 0.05))
    if wire in ("tcp", "adapter"):
        if wire == "tcp" and "version" not in fixed:
            device["version"] = dice.choice(("1.8", "2.0", "2.1", "2.2"))
        return device, client

    device["version"] = fixed.get("version") or dice.choice(("1.8", "2.0", "2.1", "2.1.2", "2.2"))
    device["drained_status"] = dice.choice((1002, 1020))
    if wire == "image":
        device["cycle"] = dice.choice((0.001, 0.002))
        device["calibration_running"] = dice.randint(0, 1)
        device["complete_delay"] = dice.choice((0, 0, _LATE))
    elif dice.random() < 0.5:
        device["field_delays"] = {dice.choice(_LATE_FIELDS): _LATE}
    if wire in ("s7", "s7_server"):
        device["trigger_type"] = dice.choice(("bool", "int"))
        device["spare_bits"] = device["trigger_type"] == "bool" and dice.random() < 0.5
    if wire == "modbus":
        device["float_order"] = dice.choice(_ORDERS)
        if device["float_order"] != "ABCD" and dice.random() < 0.25:
            client["float_order"] = None  # The user has left it out.
    return device, client
