"""Plays the device's part of a script on real sockets, and notes the first difference."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NoReturn, Protocol

import attrs

from .._core import device_record
from ..sim.server import Peer, Server, free_port
from .device_steps import DeviceStep, DeviceSteps, RecordedCommand

HOST = "127.0.0.1"
IN_TRANSIT = 2.0  # Seconds that a check waits for bytes which may be on their way.
_STUCK = 10.0  # Seconds after which the server and the client stop waiting for each other.
_PACE = 0.01  # Seconds between two tries to dial, or two lines of a stream.


class ScriptError(AssertionError):
    """The client sent something other than the script says, or left some of it unsent."""


class _Outlet(Protocol):
    def send(self, data: bytes) -> None: ...
    def close(self) -> None: ...


@attrs.define(eq=False)
class DeviceEnd:
    """The device's end of one connection."""

    peer: _Outlet
    unread: bytes = b""
    ended: bool = False
    sent: int = 0


#: What a step does once it is due. It may block, so it runs without the lock.
_Action = Callable[[], object]


class StepServer:
    """Takes the steps of `script`. `channels` says of each whether the device dials it.

    One thread plays every step that is due, and then rests until a connection, bytes or word from
    the client wake it.
    """

    def __init__(
        self, script: DeviceSteps, channels: dict[str, bool], *, binary: bool = False
    ) -> None:
        self.script = script
        self._dials = channels
        self._binary = binary
        self._servers = {name: Server(partial(self._serve, name), _nothing) for name in channels}
        self.ports = dict.fromkeys(channels, 0)
        self._waiting: dict[str, deque[DeviceEnd]] = {name: deque() for name in channels}
        self._current: dict[str, DeviceEnd] = {}
        #: Guards the script, and is notified whenever anything happens.
        self.changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._failure = ""
        #: Added to the message of a difference.
        self.hint = ""
        self._resting = self._stopping = False
        #: Whether a client tells us what it begins.
        self.is_paced = False
        self._client_has: set[str] = set()  # The connections that it has told us of.
        self._connections = self._rests = 0

    def start(self) -> None:
        """Open the ports and begin."""
        if self._thread is None:
            for name, dials in self._dials.items():
                server = self._servers[name]
                self.ports[name] = free_port(HOST, self) if dials else server.listen(HOST, 0)
                device_record.forget(HOST, self.ports[name])  # An earlier device had this port.
            self._thread = threading.Thread(target=self._play, name="script", daemon=True)
            self._thread.start()

    def stop(self) -> None:
        """End every connection and thread, and check nothing."""
        with self.changed:
            self._stopping = True
            self._wake()
        for server in self._servers.values():
            server.disconnect()  # The playing thread may be sending to a client that does not read.
        if self._thread:
            self._thread.join()
        for server in self._servers.values():
            server.stop()
        for port in self.ports.values():
            device_record.forget(HOST, port)

    def verify(self) -> None:
        """Raise `ScriptError` for a request that differed, or for one that has not come."""
        __tracebackhide__ = True
        script = self.script
        with self.changed:
            self.changed.wait_for(
                lambda: self._failure or (self._resting and not script.left()), IN_TRANSIT
            )
            self.raise_difference()
            if left := script.left():
                raise ScriptError(
                    f"{len(left)} of the requests never came. The first of them is request "
                    f"{script.answered + 1}: {self._show(left[0].data)}{self.hint}"
                )

    def raise_difference(self) -> None:
        """Raise `ScriptError` if a request has differed."""
        __tracebackhide__ = True
        if self._failure:
            raise ScriptError(self._failure)

    def differ(self, difference: str) -> NoReturn:
        """End the script at a difference that no request shows."""
        __tracebackhide__ = True
        with self.changed:
            self._failure = self._failure or f"{difference}{self.hint}"
            self._wake()
        raise ScriptError(self._failure)

    def end_after(self, error: BaseException | None) -> None:
        """Stop at the end of a block, and raise `ScriptError` if the script was not followed."""
        __tracebackhide__ = True
        may_hide_difference = isinstance(error, Exception) and not isinstance(error, ScriptError)
        try:
            if error is None:
                self.verify()
            elif self._failure and may_hide_difference:
                raise ScriptError(self._failure) from error
        finally:
            self.stop()

    @property
    def bytes_sent(self) -> int:
        """How much the device has sent on the main connection."""
        connection = self._current.get("")
        return connection.sent if connection else 0

    # What other threads tell the server.

    def _serve(self, channel: str, peer: Peer) -> None:
        connection = self._add(channel, peer)
        while not connection.ended:
            self.take(connection, peer.receive())

    def _add(self, channel: str, peer: _Outlet) -> DeviceEnd:
        with self.changed:
            self._waiting[channel].append(connection := DeviceEnd(peer))
            self._connections += 1
            self._wake()
        return connection

    def admit(self, peer: _Outlet) -> DeviceEnd | None:
        """Take on a connection that has no socket, if the script has one at this point."""
        with self.changed:
            self.script.skip_polls()
            connection = self._add("", peer) if self.script.step == DeviceStep("open") else None
        self.settle()
        return connection

    def take(self, connection: DeviceEnd, data: bytes) -> None:
        """Take the client's next bytes, or b"" at their end."""
        with self.changed:
            connection.unread += data
            connection.ended = not data
            self._wake()

    def begin(self, name: bytes, connections: int) -> RecordedCommand | None:
        """The client begins `name`: return once the device has done all that it did by then."""
        with self.changed:
            self._await(lambda: self._connections >= connections)
            self._wake()
            self.settle()
            call = self.script.begin(name)
            self._wake()
            self.settle()
            return call

    def see(self, channel: str, *, connected: bool) -> None:
        """The client has taken up a connection, or let it go."""
        with self.changed:
            if connected:
                self._client_has.add(channel)
            else:
                self._client_has.discard(channel)
            self.changed.notify_all()

    def _await(self, condition: Callable[[], object]) -> None:
        self.changed.wait_for(lambda: self._stopping or condition(), _STUCK)

    def _wake(self) -> None:
        self._resting = False
        self.changed.notify_all()

    def settle(self) -> None:
        """Return once the device has played every step that is due."""
        with self.changed:
            rests = self._rests  # A server that dials or streams rests only for moments.
            self._await(lambda: self._resting or self._rests > rests)

    def _rest(self, timeout: float | None = None) -> None:
        self._resting = True
        self._rests += 1
        self.changed.notify_all()
        self.changed.wait_for(lambda: not self._resting, timeout)
        self._resting = False

    # The playing thread.

    def _play(self) -> None:
        while True:
            with self.changed:
                if not (action := self._due()) and not self._stopping:
                    self._rest()
                if self._stopping:
                    return
            if action:
                action()

    def _due(self) -> _Action | None:
        """Pass the step whose turn it is and return what it does, or None if it has to wait."""
        if self._failure:
            return self._hang_up()
        script = self.script
        step = self.script.step
        asking = self._current.get("")
        if asking and asking.ended and not asking.unread and script.skip_polls():
            return _nothing
        if step is None or step.kind in ("expect", "secret"):
            return self._answer(self._connection(""))
        channel = step.channel
        if step.kind == "gate" and self.is_paced:
            return self._answer(asking) or (partial(self._stream, step) if step.reply else None)
        if step.kind == "gate" and not (self._connections or self._dials[""]):
            return None  # A client that tells us may yet be built.
        if step.kind == "open" and not self._waiting[channel]:
            if self._dials[channel]:
                return partial(self._dial, channel)
            return None if channel else self._answer(asking)
        if step.kind in ("send", "drop") and not (
            channel in self._current or self._connection(channel)
        ):
            return None
        script.advance()
        return self._act(step)

    def _act(self, step: DeviceStep) -> _Action:
        channel = step.channel
        server = self._servers[step.channel]
        if step.kind == "open":
            self._current[channel] = self._waiting[channel].popleft()
        elif step.kind == "send":
            return self._sending(self._current[channel], step.data)
        elif step.kind == "drop":
            return partial(self._drop, channel, self._current.pop(channel))
        elif step.kind == "refuse":
            return server.stop
        elif step.kind == "listen":
            return partial(server.listen, HOST, self.ports[channel])
        return _nothing

    def _answer(self, connection: DeviceEnd | None) -> _Action | None:
        """Return the reply to the request on `connection`, if a whole one is there."""
        if connection is None or not connection.unread:
            return None
        script = self.script
        if (answer := script.answer(connection.unread)) and answer[0]:
            connection.unread = connection.unread[answer[0] :]
            return self._sending(connection, answer[1])
        if answer and not connection.ended:
            return None
        if (step := script.step) and step.kind == "gate":  # What lies behind it may explain this.
            script.advance()
            return _nothing
        wanted = "nothing, as the script has ended"
        if left := script.left():
            wanted = self._show(left[0].data) if left[0].kind == "expect" else "a password"
            if step is not None and step.kind == "open":
                wanted += ", on a new connection"
        self._failure = (
            f"Request {script.answered + 1} differs.\n  expected: {wanted}\n"
            f"  received: {self._show(connection.unread)}{self.hint}"
        )
        return _nothing

    def _connection(self, channel: str) -> DeviceEnd | None:
        """Return the connection in use, which is the next one once the client has left the last."""
        current = self._current.get(channel)
        waiting = self._waiting[channel]
        while waiting and (current is None or (current.ended and not current.unread)):
            current = self._current[channel] = waiting.popleft()
        return current

    def _sending(self, connection: DeviceEnd, data: bytes) -> _Action:
        connection.sent += len(data)
        return partial(connection.peer.send, data)

    def _dial(self, channel: str) -> None:
        dialled = self._servers[channel].dial(HOST, self.ports[channel])
        with self.changed:
            if dialled:
                self._await(lambda: self._waiting[channel])
                self._await_client(channel, connected=True)
            else:  # The client may open its port only once we are at rest.
                self._rest(_PACE)

    def _drop(self, channel: str, connection: DeviceEnd) -> None:
        connection.peer.close()
        with self.changed:
            self._await_client(channel, connected=False)

    def _await_client(self, channel: str, *, connected: bool) -> None:
        """A second connection has its own thread in the client, which no gate keeps in step."""
        if channel and self.is_paced:
            self._await(lambda: (channel in self._client_has) == connected)

    def _stream(self, gate: DeviceStep) -> None:
        with self.changed:
            self._rest(_PACE)
            connection = self._current.get("") if self.script.step is gate else None
            action = self._sending(connection, gate.reply) if connection else _nothing
        action()

    def _hang_up(self) -> _Action | None:
        """After a difference, no client is left waiting for a reply."""
        if self._current:
            return self._current.popitem()[1].peer.close
        waiting = next(filter(None, self._waiting.values()), None)
        return waiting.popleft().peer.close if waiting else None

    def _show(self, data: bytes) -> str:
        return data.hex(" ", -2) if self._binary else repr(data)


def _nothing(*_: object) -> None:
    pass
