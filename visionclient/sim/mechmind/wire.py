"""What the simulator asks of a wire, and what the wires on plain sockets share."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

from ..base import Command
from ..server import Peer, Server
from .faults import Zeros
from .system import Inside, System

T = TypeVar("T")

#: How `struct` spells each byte order.
BYTE_ORDERS = {"big": ">", "little": "<"}

_LONGEST_REQUEST = 1 << 20


class Wire(ABC):
    """Carries the device's commands. Its constructor takes the wire's options and does no I/O."""

    def __init__(self, sim: System, inside: Inside) -> None:
        self.sim = sim
        self.inside = inside
        self.device = inside.device

    @property
    def address(self) -> dict[str, Any]:
        return {"host": self.sim.host, "port": self.sim.port}

    @property
    def stopped(self) -> bool:
        return self.inside.stopped.is_set()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def disconnect(self) -> None: ...

    @abstractmethod
    def client(self, mechmind: Any, options: dict[str, Any]) -> Any:
        """Build the matching client from the package `mechmind`. `options` override."""

    def forget(self) -> None:  # noqa: B027 - a wire without state has nothing to lose
        """Lose what a power cycle loses."""

    def announce(self) -> None:  # noqa: B027 - most wires find new messages by polling
        """Pass on the device's notifications."""


class SocketWire(Wire):
    """A wire with a thread for each connection, where a command may simply block."""

    def __init__(self, sim: System, inside: Inside) -> None:
        super().__init__(sim, inside)
        self.server = Server(self.serve, inside.watch)

    def start(self) -> None:
        self.sim.port = self.server.listen(self.sim.host, self.sim.port)

    def stop(self) -> None:
        self.server.stop()

    def disconnect(self) -> None:
        self.server.disconnect()

    @abstractmethod
    def serve(self, peer: Peer) -> None: ...

    def requests(self, peer: Peer, end: int | bytes) -> Iterator[bytes]:
        """Yield each request: so many bytes, or up to a mark. With b"", each read is one."""
        buffer = b""
        while len(buffer) < _LONGEST_REQUEST and (data := peer.receive()):
            buffer += data
            if isinstance(end, int):
                whole = [buffer[at : at + end] for at in range(0, len(buffer) - end + 1, end)]
                buffer = buffer[len(whole) * end :]
            elif end:
                *whole, buffer = buffer.split(end)
            else:
                whole = [buffer]
                buffer = b""
            for request in whole:
                with self.sim.lock:
                    self.sim.lock.wait_for(lambda: not self.device.is_frozen or self.stopped)
                if peer.closed.is_set() or self.stopped:
                    return
                yield request

    def answer(
        self,
        peer: Peer,
        command: Command,
        run: Callable[[bool], bytes],
        refuse: Callable[[int], bytes],
        project: int | None = None,
    ) -> None:
        """Answer under whichever fault is due. `run` is told whether to send poses of zeros."""
        fault = self.inside.fault_for(command, project)
        zeros = isinstance(fault, Zeros)
        self.inside.answer_under(fault, peer, command, lambda: run(zeros), refuse)

    def finish(self, job: Generator[float, None, T]) -> T | None:
        """Drive `job` to its end. Return None if the simulator stops first."""
        changed = self.sim.lock
        with changed:
            try:
                resume = next(job)
                changed.notify_all()
                while not self.stopped:
                    changed.wait(resume - time.monotonic())
                    resume = next(job)
            except StopIteration as end:
                changed.notify_all()
                outcome: T = end.value
                return outcome
        return None
