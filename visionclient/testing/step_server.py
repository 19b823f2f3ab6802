"""Plays the device's part of a script on real sockets, and notes the first difference."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NoReturn, Protocol, TypeVar

import attrs

from ..sim.server import Peer, Server, free_port
from .device_steps import DeviceStep, DeviceSteps, RecordedCommand

P = TypeVar("P", bound="StepServer")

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
        self.host = HOST
        self._script = script
        self._dials = channels
        self._binary = binary
        self._servers = {name: Server(partial(self._serve, name), _nothing) for name in channels}
        self._ports = dict.fromkeys(channels, 0)
        self._waiting: dict[str, deque[DeviceEnd]] = {name: deque() for name in channels}
        self._current: dict[str, DeviceEnd] = {}
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._failure = ""
        self._hint = ""  # Added to the message of a difference.
        self._resting = self._stopping = False
        self._gated = False  # Whether a client tells us what it begins.
        self._client_has: set[str] = set()  # The connections that it has told us of.
        self._connections = self._rests = 0

    @property
    def port(self) -> int:
        """The free port that it took on loopback."""
        return self._ports[""]

    def start(self: P) -> P:
        """Open the port and begin. `with` does this too."""
        if self._thread is None:
            for name, dials in self._dials.items():
                self._ports[name] = (
                    free_port(HOST) if dials else self._servers[name].listen(HOST, 0)
                )
            self._thread = threading.Thread(target=self._play, name="script", daemon=True)
            self._thread.start()
        return self

    def stop(self) -> None:
        """End every connection and thread, and check nothing."""
        with self._changed:
            self._stopping = True
            self._wake()
        for server in self._servers.values():
            server.disconnect()  # The playing thread may be sending to a client that does not read.
        if self._thread:
            self._thread.join()
        for server in self._servers.values():
            server.stop()

    def verify(self) -> None:
        """Raise `ScriptError` for a request that differed, or for one that has not come."""
        __tracebackhide__ = True
        script = self._script
        with self._changed:
            self._changed.wait_for(
                lambda: self._failure or (self._resting and not script.left()), IN_TRANSIT
            )
            self._raise_difference()
            if left := script.left():
                raise ScriptError(
                    f"{len(left)} of the requests never came. The first of them is request "
                    f"{script.answered + 1}: {self._show(left[0].data)}{self._hint}"
                )

    def _raise_difference(self) -> None:
        """Raise `ScriptError` if a request has differed."""
        __tracebackhide__ = True
        if self._failure:
            raise ScriptError(self._failure)

    def _differ(self, difference: str) -> NoReturn:
        """End the script at a difference that no request shows."""
        __tracebackhide__ = True
        with self._changed:
            self._failure = self._failure or f"{difference}{self._hint}"
            self._wake()
        raise ScriptError(self._failure)

    def __enter__(self: P) -> P:
        return self.start()

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        __tracebackhide__ = True
        try:
            if error is None:
                self.verify()
            elif self._failure and isinstance(error, Exception):  # The difference is its cause.
                if isinstance(error, ScriptError):
                    return
                raise ScriptError(self._failure) from error
        finally:
            self.stop()

    # What other threads tell the server.

    def _serve(self, channel: str, peer: Peer) -> None:
        connection = self._add(channel, peer)
        while not connection.ended:
            self._take(connection, peer.receive())

    def _add(self, channel: str, peer: _Outlet) -> DeviceEnd:
        with self._changed:
            self._waiting[channel].append(connection := DeviceEnd(peer))
            self._connections += 1
            self._wake()
        return connection

    def _admit(self, peer: _Outlet) -> DeviceEnd | None:
        """Take on a connection that has no socket, if the script has one at this point."""
        with self._changed:
            self._script.skip_polls()
            connection = self._add("", peer) if self._script.step == DeviceStep("open") else None
        self._settle()
        return connection

    def _take(self, connection: DeviceEnd, data: bytes) -> None:
        """Take the client's next bytes, or b"" at their end."""
        with self._changed:
            connection.unread += data
            connection.ended = not data
            self._wake()

    def _begin(self, name: bytes, connections: int) -> RecordedCommand | None:
        """The client begins `name`: return once the device has done all that it did by then."""
        with self._changed:
            self._await(lambda: self._connections >= connections)
            self._wake()
            self._settle()
            call = self._script.begin(name)
            self._wake()
            self._settle()
            return call

    def _see(self, channel: str, *, connected: bool) -> None:
        """The client has taken up a connection, or let it go."""
        with self._changed:
            (self._client_has.add if connected else self._client_has.discard)(channel)
            self._changed.notify_all()

    def _await(self, condition: Callable[[], object]) -> None:
        self._changed.wait_for(lambda: self._stopping or condition(), _STUCK)

    def _wake(self) -> None:
        self._resting = False
        self._changed.notify_all()

    def _settle(self) -> None:
        with self._changed:
            rests = self._rests  # A server that dials or streams rests only for moments.
            self._await(lambda: self._resting or self._rests > rests)

    def _rest(self, timeout: float | None = None) -> None:
        self._resting, self._rests = True, self._rests + 1
        self._changed.notify_all()
        self._changed.wait_for(lambda: not self._resting, timeout)
        self._resting = False

    # The playing thread.

    def _play(self) -> None:
        while True:
            with self._changed:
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
        script, step, asking = self._script, self._script.step, self._current.get("")
        if asking and asking.ended and not asking.unread and script.skip_polls():
            return _nothing
        if step is None or step.kind in ("expect", "secret"):
            return self._answer(self._connection(""))
        channel = step.channel
        if step.kind == "gate" and self._gated:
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
        channel, server = step.channel, self._servers[step.channel]
        if step.kind == "open":
            self._current[channel] = self._waiting[channel].popleft()
        elif step.kind == "send":
            return self._sending(self._current[channel], step.data)
        elif step.kind == "drop":
            return partial(self._drop, channel, self._current.pop(channel))
        elif step.kind == "refuse":
            return server.stop
        elif step.kind == "listen":
            return partial(server.listen, HOST, self._ports[channel])
        return _nothing

    def _answer(self, connection: DeviceEnd | None) -> _Action | None:
        """Return the reply to the request on `connection`, if a whole one is there."""
        if connection is None or not connection.unread:
            return None
        script = self._script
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
            f"  received: {self._show(connection.unread)}{self._hint}"
        )
        return _nothing

    def _connection(self, channel: str) -> DeviceEnd | None:
        """Return the connection in use, which is the next one once the client has left the last."""
        current, waiting = self._current.get(channel), self._waiting[channel]
        while waiting and (current is None or (current.ended and not current.unread)):
            current = self._current[channel] = waiting.popleft()
        return current

    def _sending(self, connection: DeviceEnd, data: bytes) -> _Action:
        connection.sent += len(data)
        return partial(connection.peer.send, data)

    def _dial(self, channel: str) -> None:
        dialled = self._servers[channel].dial(HOST, self._ports[channel])
        with self._changed:
            if dialled:
                self._await(lambda: self._waiting[channel])
                self._await_client(channel, connected=True)
            else:  # The client may open its port only once we are at rest.
                self._rest(_PACE)

    def _drop(self, channel: str, connection: DeviceEnd) -> None:
        connection.peer.close()
        with self._changed:
            self._await_client(channel, connected=False)

    def _await_client(self, channel: str, *, connected: bool) -> None:
        """A second connection has its own thread in the client, which no gate keeps in step."""
        if channel and self._gated:
            self._await(lambda: (channel in self._client_has) == connected)

    def _stream(self, gate: DeviceStep) -> None:
        with self._changed:
            self._rest(_PACE)
            connection = self._current.get("") if self._script.step is gate else None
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
