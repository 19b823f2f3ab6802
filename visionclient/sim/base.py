"""What every simulator has: an address, faults, a log of commands, and a way to wait for it."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from .._core import device_record
from .._values import arguments
from .faults import Command as Command
from .faults import Fault, Faults, Restart
from .server import Peer, Watcher

S = TypeVar("S", bound="Simulator")

_COMMANDS_KEPT = 100_000


class Simulator(ABC):
    """A simulated device. `with` or `start()` puts it on `host`, at `port` or a free one."""

    def __init__(self, host: str, port: int) -> None:
        self.host = host
        self.port = arguments.integer("port", port, 0, 65535)
        self.faults = Faults()
        #: If set, called with "in" or "out" and the bytes, for all traffic.
        self.on_traffic: Watcher | None = None
        #: Guards the device's state, and is notified whenever that changes.
        self._changed = threading.Condition(threading.RLock())
        self._commands: deque[Command] = deque(maxlen=_COMMANDS_KEPT)
        self._back_at = 0.0  # When a restart that a fault has caused is over.
        self._stopped = threading.Event()
        self._stopped.set()
        self._is_new = True

    @property
    def commands(self) -> list[Command]:
        """The commands that the device ran, oldest first: the last 100,000."""
        with self._changed:
            return list(self._commands)

    @property
    def lock(self) -> threading.Condition:
        """Hold this to change several things in one step. Send nothing meanwhile."""
        return self._changed

    def clear_commands(self) -> None:
        """Empty `commands`."""
        with self._changed:
            self._commands.clear()

    def start(self: S) -> S:
        """Start serving. After a `stop`, the port stays the same."""
        if self._stopped.is_set():
            self._stopped.clear()
            try:
                self._start()
            except BaseException:
                self.stop()
                raise
            if self._is_new:  # An earlier simulator may have had this port.
                self._is_new = False
                device_record.forget(self.host, self.port)
        return self

    def stop(self) -> None:
        """Stop serving, end every connection and thread, and delete this computer's record."""
        was_running = not self._stopped.is_set()
        self._switch_off()
        if was_running and not self._is_new:
            device_record.forget(self.host, self.port)

    def _switch_off(self) -> None:
        if not self._stopped.is_set():
            with self._changed:
                self._stopped.set()
                self._changed.notify_all()
            self._stop()

    def restart(self) -> None:
        """Switch off and on: connections end, and what a real device would forget is forgotten."""
        self._switch_off()
        with self._changed:
            self._forget()
            self._back_at = 0.0
        self.start()

    @abstractmethod
    def disconnect(self) -> None:
        """Drop every connection, and keep all state."""

    def wait_until(self, condition: Callable[[], object], timeout: float = 5.0) -> None:
        """Wait until `condition()` holds, looking whenever the device's state changes."""
        with self._changed:
            if not self._changed.wait_for(condition, timeout):
                raise TimeoutError(f"The simulator did not get there within {timeout:g} s.")

    def broken_rules(self) -> list[str]:
        """Return a sentence for each unsafe thing that the simulator has seen a program do."""
        return []

    def __enter__(self: S) -> S:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.host}:{self.port}>"

    @abstractmethod
    def _start(self) -> None:
        """Open the ports, set `port`, and start the threads."""

    @abstractmethod
    def _stop(self) -> None:
        """Undo `_start`, however far it came. `_stopped` is set and `_changed` notified."""

    @abstractmethod
    def _forget(self) -> None:
        """Lose what a power cycle loses."""

    def _watch(self, direction: str, data: bytes) -> None:
        if self.on_traffic:
            self.on_traffic(direction, data)

    def _ran(self, command: Command) -> None:
        with self._changed:
            self._commands.append(command)
            self._changed.notify_all()

    def _answer(
        self, peer: Peer, command: Command, run: Callable[[], bytes], refuse: Callable[[int], bytes]
    ) -> None:
        """Run one command and send its reply, under whichever fault is due."""
        self._answer_under(self._fault_for(command), peer, command, run, refuse)

    def _fault_for(self, command: Command, project: int | None = None) -> Fault:
        """Return the fault of a command that has come on a socket. A restart happens in here."""
        if (away := self._back_at - time.monotonic()) > 0:
            self._stopped.wait(away)
            return Fault(drop="before")
        fault = self.faults.take(command, project)
        if not isinstance(fault, Restart):
            return fault
        self._back_at = time.monotonic() + fault.seconds
        self._restart_in_place()
        self._stopped.wait(fault.seconds)
        self.disconnect()
        return Fault(drop="before")

    def _restart_in_place(self) -> None:
        """Lose what `restart` loses, with the ports still open."""
        with self._changed:
            self._forget()
            self._changed.notify_all()

    def _answer_under(
        self,
        fault: Fault,
        peer: Peer,
        command: Command,
        run: Callable[[], bytes],
        refuse: Callable[[int], bytes],
    ) -> None:
        if fault.drop == "before":
            peer.close()
        elif fault.status is not None:
            peer.send(refuse(fault.status))
        else:
            self._ran(command)
            self._deliver(peer, run(), fault)

    def _linger(self, fault: Fault) -> None:
        """Sit out a fault's delay or gate, or as much of it as comes before `stop`."""
        if fault.delay:
            self._stopped.wait(fault.delay)
        while fault.gate and not fault.gate.wait(0.01) and not self._stopped.is_set():
            pass

    def _deliver(self, peer: Peer, reply: bytes, fault: Fault) -> None:
        """Send the reply of a command that has run, as `fault` would have it."""
        self._linger(fault)
        if fault.silent:
            return
        if fault.corrupt:
            reply = b"?" + reply[1:]
        if fault.drop:
            peer.send(reply[: len(reply) // 2] if fault.drop == "during" else b"")
            peer.close()
        elif fault.split:
            with peer.sending:
                for start in range(0, len(reply), fault.split):
                    if start and peer.closed.wait(fault.gap):
                        break
                    peer.send(reply[start : start + fault.split])
        else:
            peer.send(reply)
