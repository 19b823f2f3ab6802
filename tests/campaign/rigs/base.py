"""What the campaign asks of a rig."""

from __future__ import annotations

import contextlib
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random
from typing import Any, NamedTuple

from visionclient._core.client import Client
from visionclient.sim import Command
from visionclient.sim.base import Simulator
from visionclient.sim.server import free_port

from ..faults import Network
from ..judge import Judge
from ..proxy import HOST

#: The timeout of a call that must work, long enough for any load.
PATIENT = 10.0
#: The weight of a workflow that starts a process, which takes as long as many other runs.
RARE = 0.03


class Workflow(NamedTuple):
    """`play` sets a new scene and makes its calls: about so many `commands`."""

    play: Callable[[Judge, Random], None]
    commands: int
    #: How often it is chosen, compared with the others.
    weight: float = 1.0
    #: Whether the workflow brings its own trouble, so that no fault strikes.
    needs_good_link: bool = False

    @property
    def name(self) -> str:
        return self.play.__name__.strip("_")


class Rig(ABC):
    """A simulator and a client with a faulty network between them. `stack` takes them down.

    `setup` holds the settings that were drawn for this cell.
    """

    sim: Simulator
    client: Client
    network: Network

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.stack = stack
        self.setup: dict[str, Any] = {}

    @abstractmethod
    def workflows(self) -> list[Workflow]: ...

    @abstractmethod
    def effect(self, command: Command) -> str | None:
        """Name a command for the judge, or return None if running it again does no harm."""

    def inspect_cell(self, judge: Judge) -> None:  # noqa: B027 - a camera alone moves nothing
        """After a workflow, report what the simulator has seen go wrong in the cell."""

    def has_noticed(self) -> bool:
        """Tell whether the client's threads have dealt with the connections that have ended."""
        return True

    def await_link(self) -> None:
        until = time.monotonic() + PATIENT
        while not self.has_noticed() and time.monotonic() < until:
            time.sleep(0.002)

    def assemble(self, sim: Simulator, network: Network, new_client: Callable[..., Any]) -> None:
        self.sim, self.network, self.new_client = sim, network, new_client
        self.client = new_client()
        self.stack.callback(sim.stop)
        self.stack.callback(network.close)
        self.stack.callback(lambda: self.client.close())
        sim.start()
        self.open()

    def open(self) -> None:
        self.client.open()

    def start_again(self) -> None:
        """Replace the client of a killed program by one that knows nothing of it."""
        self.client.close()  # The network lets nothing of this through.
        self.network.admit()
        self.client = self.new_client()
        self.open()


def reserve_port(stack: contextlib.ExitStack) -> int:
    """Return a port that no other program is given while its listener restarts."""
    if sys.platform != "linux":  # Only there can a listener share a port with its holder.
        return free_port(HOST)
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    return int(holder.getsockname()[1])


def numbers(dice: Random, count: int, largest: int = 170) -> list[float]:
    """Return multiples of 1/4, which every wire carries exactly."""
    return [dice.randint(-4 * largest, 4 * largest) / 4 for _ in range(count)]
