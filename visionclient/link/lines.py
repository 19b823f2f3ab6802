"""Text on a wire: lines, however they were cut into reads, and the numbers in them."""

from __future__ import annotations

import math

from ..errors import ProtocolError

MAX_LINE = 1 << 20


def line_too_long() -> ProtocolError:
    """Return the error for a line past the limit."""
    return ProtocolError("The device sent a line of more than 1 MiB. Check the port number.")


def shown(data: bytes | bytearray) -> str:
    """Return the start of some bytes in quotes, for a message."""
    text = repr(bytes(data[:80])).removeprefix("b")
    return f"{text}..." if len(data) > 80 else text


def read_number(field: bytes) -> float:
    """Return a field as a finite number, or raise `ProtocolError`."""
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or b"_" in field:  # Python alone would read 1_0 as ten.
        raise ProtocolError(f"The reply has {shown(field)} where a number belongs.")
    return value


def read_numbers(fields: list[bytes]) -> list[float]:
    """Return `read_number` of each field."""
    return [read_number(field) for field in fields]


def read_integer(field: bytes) -> int:
    """Return a field as a whole number, which may have been written as 3.0."""
    if len(field) < 20 and field.strip().removeprefix(b"-").isdigit():
        return int(field)
    value = read_number(field)
    if value != int(value) or abs(value) > 2**53:
        raise ProtocolError(f"The reply has {shown(field)} where a whole number belongs.")
    return int(value)


class Lines:
    """Takes bytes and gives whole lines, empty ones too. CR, LF and CR LF each end a line."""

    def __init__(self) -> None:
        #: The start of a line whose end has not come.
        self.partial = bytearray()
        self._after_cr = False

    def feed(self, data: bytes) -> list[bytes]:
        """Return the lines that `data` completes, without their ends."""
        if not data:
            return []
        if self._after_cr:
            data = data.removeprefix(b"\n")
        self._after_cr = data.endswith(b"\r")
        lines = []
        for piece in data.splitlines(keepends=True):
            text = piece.rstrip(b"\r\n")
            self.partial += text
            if len(self.partial) > MAX_LINE:
                raise line_too_long()
            if text != piece:
                lines.append(bytes(self.partial))
                self.partial.clear()
        return lines
