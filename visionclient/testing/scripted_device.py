"""A device that knows nothing but a list of requests and replies."""

from __future__ import annotations

import enum
from collections.abc import Iterable

from .device_steps import DeviceStep, DeviceSteps
from .step_server import StepServer


class _Drop(enum.Enum):
    DROP = "drop"


#: One part of a reply: bytes, text, or `ScriptedDevice.DROP`.
ReplyPiece = bytes | str | _Drop


class ScriptedDevice(StepServer):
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
        for request, reply in script:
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
        super().__init__(DeviceSteps(steps), {"": False})


def _bytes(piece: object) -> bytes:
    if isinstance(piece, str):
        return piece.encode("latin-1")
    if not isinstance(piece, bytes):
        raise TypeError(f"a script holds bytes or text, not {piece!r}")
    return piece
