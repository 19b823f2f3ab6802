"""Devices that play a script: what they all have, and the one whose script a test writes."""

from __future__ import annotations

import enum
from collections.abc import Iterable
from typing import TypeVar

from .device_steps import DeviceStep, DeviceSteps
from .step_server import HOST, StepServer

P = TypeVar("P", bound="PlayedDevice")


class _Drop(enum.Enum):
    DROP = "drop"


#: One part of a reply: bytes, text, or `ScriptedDevice.DROP`.
ReplyPiece = bytes | str | _Drop


class PlayedDevice:
    """A device on loopback that answers as its script says."""

    def __init__(self, server: StepServer) -> None:
        self.host = HOST
        self._server = server

    @property
    def port(self) -> int:
        """The free port that it took on loopback."""
        return self._server.ports[""]

    def start(self: P) -> P:
        """Open the port and begin. `with` does this too."""
        self._server.start()
        return self

    def stop(self) -> None:
        """End every connection and thread, and check nothing."""
        self._server.stop()

    def verify(self) -> None:
        """Raise `ScriptError` for a request that differed, or for one that has not come."""
        __tracebackhide__ = True
        self._server.verify()

    def __enter__(self: P) -> P:
        return self.start()

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        __tracebackhide__ = True
        self._server.end_after(error)


class ScriptedDevice(PlayedDevice):
    """Expects each request of `script` in turn on a loopback port, and sends its reply.

    A request of None sends the reply unasked, such as a greeting. A reply is bytes, text (Latin-1),
    None for silence, `ScriptedDevice.DROP` to close the connection, or a list of these. Leaving the
    `with` block raises `ScriptError` if a request differed, was one too many, or never came.

    It answers nothing else. So the script must also list the requests that a client adds by itself.
    """

    DROP = _Drop.DROP

    def __init__(
        self, script: Iterable[tuple[bytes | str | None, ReplyPiece | Iterable[ReplyPiece] | None]]
    ) -> None:
        steps: list[DeviceStep] = []
        for pair in script:
            if isinstance(pair, (str, bytes)):
                raise TypeError(f"each item of a script is a pair (request, reply), not {pair!r}")
            request, reply = pair
            if request is not None:
                if not request:
                    raise ValueError("a request must not be empty; None sends a reply unasked")
                steps.append(DeviceStep("expect", data=_bytes(request)))
            pieces = [reply] if isinstance(reply, ReplyPiece) else reply
            for piece in pieces or ():
                if piece is _Drop.DROP:
                    steps.append(DeviceStep("drop"))
                else:
                    steps.append(DeviceStep("send", data=_bytes(piece)))
        super().__init__(StepServer(DeviceSteps(steps), {"": False}))


def _bytes(piece: object) -> bytes:
    if isinstance(piece, str):
        return piece.encode("latin-1")
    if not isinstance(piece, bytes):
        raise TypeError(f"a script holds bytes or text, not {piece!r}")
    return piece
