"""Every wire of the campaign, as a table."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

import attrs

from .rigs.alignplus import AlignPlusRig, StationsRig
from .rigs.base import Rig
from .rigs.feedware import FeedWareRig
from .rigs.insight import InSightRig
from .rigs.mechmind import MechMindRig


@attrs.frozen
class Wire:
    build: Callable[[contextlib.ExitStack, Random], Rig]
    #: Its part of the runs. Wires that poll cost far more time, and get fewer.
    share: float
    timeout: float = 0.15
    #: About how many transfers a command takes each way.
    transfers: int = 1
    #: How far past its timeout a command may end.
    grace: float = 0.0


def _whole_requests(data: bytes, to_device: bool) -> int:
    """With no line end, the device takes each read for a request."""
    return 0 if to_device else len(data) - 1


def _mechmind(wire: str, **options: Any) -> Callable[[contextlib.ExitStack, Random], Rig]:
    return partial(MechMindRig, wire=wire, **options)


_polled = partial(Wire, timeout=0.4, grace=0.5)
_serial = partial(Wire, timeout=0.5)
_COUNTED = {"count": True, "poses": 4}

WIRES = {
    "ascii-cr": Wire(_mechmind("tcp"), 10),
    "ascii-comma": Wire(_mechmind("tcp", version="1.7", cuts=_whole_requests), 8),
    "ascii-bare": Wire(_mechmind("tcp", version="1.6", cuts=_whole_requests), 6),
    "hex-big": Wire(_mechmind("tcp", format="hex", hex_fill=16), 8),
    "hex-little": Wire(_mechmind("tcp", format="hex", byte_order="little", version="1.6"), 8),
    "modbus": _polled(_mechmind("modbus"), 0.4, transfers=7),
    "modbus-new-data": _polled(_mechmind("modbus", version="2.0"), 0.4, transfers=7),
    "modbus-keeps": _polled(_mechmind("modbus", keeps_status=True), 0.4, transfers=10),
    "s7": _polled(_mechmind("s7"), 0.4, transfers=14),
    "s7-server": _polled(_mechmind("s7_server"), 0.4, transfers=6),
    "melsec": _polled(_mechmind("melsec"), 0.4, transfers=10),
    "image": _polled(_mechmind("image"), 1.5, transfers=8),
    "adapter": Wire(
        _mechmind("adapter", adapter={**_COUNTED, "tail": "\r", "request_tail": "\r"}), 5
    ),
    "adapter-bare": Wire(_mechmind("adapter", cuts=_whole_requests), 4),
    "adapter-generated": Wire(
        _mechmind("adapter", cuts=_whole_requests, generated=True, adapter={"poses": 4}), 3
    ),
    "adapter-path": Wire(
        _mechmind("adapter", cuts=_whole_requests, generated=True, adapter={"path": "joints"}), 2
    ),
    "adapter-listen": Wire(
        _mechmind("adapter", adapter={**_COUNTED, "format": "hex", "trigger": 1}, dial=True), 5
    ),
    "alignplus": Wire(AlignPlusRig, 10),
    "alignplus-async": Wire(partial(AlignPlusRig, results="serve"), 4),
    "alignplus-listen": Wire(partial(AlignPlusRig, results="dial"), 4),
    "stations": Wire(StationsRig, 1),
    "stations-listen": Wire(partial(StationsRig, results="dial"), 1),
    "insight": Wire(InSightRig, 10),
    "insight-serial": _serial(partial(InSightRig, serial=True), 1),
    "feedware": Wire(FeedWareRig, 2),
    "feedware-serial": _serial(partial(FeedWareRig, serial=True), 0.4),
}
