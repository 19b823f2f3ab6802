"""What can go wrong on a wire, and when it is due."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random

import attrs

#: After a "kill" nothing of the program reaches the device any more, not even its clean-up.
KINDS = ("split", "join", "delay", "stall", "truncate", "reset", "restart", "kill")
#: These lose nothing and take next to no time, so a call must succeed in spite of them.
HARMLESS = ("split", "join")
#: Seconds for which bytes stay held once the link is mended: they meet the next call.
STRAGGLE = 0.03


@attrs.define
class Fault:
    """It strikes after `skip` transfers in its direction. `dice` settles its details."""

    kind: str
    to_device: bool
    skip: int
    seconds: float
    dice: Random


def draw(dice: Random, kinds: tuple[str, ...], transfers: int, timeout: float) -> list[Fault]:
    """Return one to three faults for a workflow of about so many `transfers` each way."""
    faults = []
    for kind in dice.choices(kinds, k=dice.choice((1, 1, 2, 3))):
        # The longest stall outlasts every deadline: only the end of the call ends it.
        stall = dice.choice((1.1, 1.5, 2.5, 1e4))
        seconds = timeout * (stall if kind == "stall" else dice.random())
        where = dice.random() < 0.5, dice.randrange(transfers)
        faults.append(Fault(kind, *where, seconds, Random(dice.random())))
    return faults


class Network(ABC):
    """Lies between a client and a device. `restart` switches the device off and on."""

    kinds: tuple[str, ...] = KINDS

    def __init__(self, restart: Callable[[], None]) -> None:
        #: The kind of each fault that has struck since `arm`.
        self.struck: list[str] = []
        self._restart = restart
        self._refusals = 0.0  # How many connections, or transfers on a bus, are yet to fail.
        self._waiting: list[Fault] = []
        self._arming = threading.Lock()

    def arm(self, faults: list[Fault]) -> None:
        with self._arming:
            self.struck, self._waiting = [], list(faults)

    def hold_next_request(self, seconds: float) -> None:
        """Keep all of the next transfer to the device back for so many seconds."""
        self.arm([Fault("hold", True, 0, seconds, Random(0))])

    def admit(self) -> None:
        """Let a program that was started again connect."""
        self._refusals = 0

    def mend(self) -> None:
        """Call off the faults that have not struck, and return once the link works."""
        self.disarm()
        self._release(STRAGGLE)

    def settle(self) -> None:
        """Like `mend`, but all that was held has been delivered."""
        self.disarm()
        self._release(0.0)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _release(self, within: float) -> None:
        """End every outage now, and every hold `within` seconds."""

    def _go_down(self, fault: Fault) -> None:
        if fault.kind == "kill":
            self.disarm()
        self._refusals = math.inf if fault.kind == "kill" else fault.dice.choice((0, 0, 1, 4))

    def disarm(self) -> None:
        """Call off the faults that have not struck."""
        with self._arming:
            self._waiting = []

    def _due(self, to_device: bool) -> Fault | None:
        """Count a transfer, and return the fault that strikes it."""
        with self._arming:
            ours = [fault for fault in self._waiting if fault.to_device == to_device]
            for fault in ours:
                fault.skip -= 1
            due = next((fault for fault in ours if fault.skip < 0), None)
            self._waiting = [fault for fault in self._waiting if fault is not due]
            return due
