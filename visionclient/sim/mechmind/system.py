"""What a wire needs of the simulator: the device, the faults that are due, and the timings."""

from __future__ import annotations

import threading
from collections.abc import Callable

import attrs

from ..base import Simulator
from ..faults import Command, Fault
from ..server import Peer, Watcher
from .device import Device
from .faults import MechMindFaults
from .scene import Scene


class System(Simulator, Scene):
    """The base of `MechMindSim`, whose constructor sets these attributes."""

    faults: MechMindFaults
    version: str
    result_delay: float
    data_delay: float
    heartbeat_period: float
    quick_heartbeat: bool
    acknowledge_limit: float
    cycle: float
    lag: int
    field_delays: dict[str, float]
    poll_period: float
    complete_delay: float
    redial_time: float


@attrs.frozen
class Inside:
    """What the simulator gives to its wire, and keeps from its users."""

    device: Device
    stopped: threading.Event
    #: Passes traffic on to `on_traffic`.
    watch: Watcher
    #: Adds a command to `commands`.
    ran: Callable[[Command], None]
    #: Returns the fault that is due for a command and its project.
    fault_for: Callable[[Command, int | None], Fault]
    #: Runs a command or refuses it, and sends the reply, as the fault would have it.
    answer_under: Callable[
        [Fault, Peer, Command, Callable[[], bytes], Callable[[int], bytes]], None
    ]
