"""The Telnet login, whose prompts have no line end."""

from __future__ import annotations

import re
from collections import deque
from typing import Protocol

from .._core.call import Call
from ..errors import LinkError, LoginError, ReplyTimeout, _LoginCutOff
from ..link.base import Stream
from ..link.lines import Lines

# In each, the group is what lets the login go on, and the rest is a refusal.
# They are for text in lower case.
_FIRST = re.compile(rb"(user:)")
_REFUSAL = rb"|invalid|denied|incorrect|failed|user:"
_AFTER_USER = re.compile(rb"(password:)" + _REFUSAL)
_AFTER_PASSWORD = re.compile(rb"(user logged in.*\n)|password:" + _REFUSAL)
_PROMPT_LENGTH = 256


class Prompted(Protocol):
    """What the login needs of a `NativeWire`, which explains each part."""

    link: Stream
    encoding: str
    lines: Lines
    unread: deque[bytes]

    def framed(self, text: bytes) -> bytes: ...
    def fill(self, until: float, call: Call) -> bool: ...


def log_in(wire: Prompted, user: bytes, password: bytes, call: Call) -> None:
    """Answer each prompt once, or raise `LoginError`."""
    link = wire.link
    _goes_on(wire, _FIRST, call)
    link.send(wire.framed(user), call)
    if _goes_on(wire, _AFTER_USER, call):
        link.send(wire.framed(password), call, secret=True)
        with link.journal.hiding(password):
            try:
                if _goes_on(wire, _AFTER_PASSWORD, call, echo=password):
                    return
            except LinkError as error:
                if isinstance(error, ReplyTimeout) or call.waiter.reason():
                    raise
                # Some cameras refuse by hanging up, so the password is not tried again.
                raise _LoginCutOff(
                    f"The camera at {link.name} ended the connection after the password. "
                    "Check the password, and then the cable."
                ) from None
    raise LoginError(
        f"The camera at {link.name} refused the login as {user.decode(wire.encoding)!r}. "
        "Check the user name and the password."
    )


def _goes_on(wire: Prompted, wanted: re.Pattern[bytes], call: Call, echo: bytes = b"") -> bool:
    """Read until `wanted` has come. A line that only echoes the password says nothing."""
    while True:
        whole = bool(wire.unread)
        if whole:
            text = wire.unread.popleft() + b"\n"
        else:
            text = bytes(wire.lines.partial[-_PROMPT_LENGTH:])
        is_echo = echo.strip().startswith(text.strip())
        if not is_echo and (match := wanted.search(text.lower())):
            if not whole:
                wire.lines.partial.clear()
            return bool(match[1])
        if not whole and not wire.fill(call.deadline, call):
            is_prompt = text.rstrip().endswith(b":")
            if is_prompt and wanted is _AFTER_PASSWORD:  # It asks again, in words of its own.
                return False
            raise wire.link.timed_out(
                "The login did not go on. Check that this is the camera's Telnet port, and that it "
                "has a session free."
            )
