"""Noticing that another program uses the same registers. No I/O.

The map has no lock, and holds one command at a time. Programs may take turns, but if they overlap,
either may read the other's answer.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping

from ....errors import ProtocolError, Unsafe
from ...commands import PAGED, STARTS
from ..base import Request
from .register_map import words

#: The fields by which one command is told from another.
IDENTITY = ("command", "pose_type", "count", "project", "recipe")

# A signature is a register whose two highest bits are 1 and 0: below -16384, unlike any label.
_SIGNED, _FREE_BITS = 0x8000, 0x3FFF


class DisturbedByProgram(ProtocolError):
    """Another program has written to the registers during our command."""


class OtherPrograms:
    """Compares what the registers show with what this client has written."""

    def __init__(self) -> None:
        self._written = b""
        self._meetings = 0  # How often we have found another program's command at work.
        self._used: set[int] = set()  # The sources that another program has started or fetched.

    def writing(self, payload: Mapping[str, bytes] | None) -> None:
        """Note the parameters that the map holds, or None while a write of them is under way."""
        self._written = b"".join(payload[name] for name in IDENTITY) if payload else b""

    def has_written(self, shown: bytes) -> bool:
        """Tell whether the fields of `IDENTITY` hold another program's command."""
        command, _, _, project, _ = words(shown)
        if not (command and self._written) or shown == self._written:
            return False
        if command in STARTS or command in PAGED:
            self._used.add(project)
        return True

    def met(self) -> None:
        """Note that we are about to take over a map on which a command is at work."""
        self._meetings += 1

    def signature(self) -> bytes:
        """Return the word that we write among the marks. Another program's fetch replaces it.

        It is not random, so that a trace replays. Two programs with the same fetch differ in that
        one of them has interrupted the other.
        """
        number = zlib.crc32(self._written) + self._meetings
        return (_SIGNED | number & _FREE_BITS).to_bytes(2, "big")

    def check_signature(self, shown: bytes) -> None:
        """Raise if the word in the place of our signature is another program's."""
        if int.from_bytes(shown, "big") & ~_FREE_BITS == _SIGNED and shown != self.signature():
            raise self.interference()

    def check_request(self, request: Request, started: set[int]) -> None:
        """Raise `Unsafe` for a fetch of our result, if another program has used it since."""
        source = request.source
        if request.command in PAGED and source in self._used & started:
            raise Unsafe(
                "Another program has triggered this project or fetched from it since our trigger. "
                "Trigger or start it again, and let only one program use the registers."
            )

    def started(self, request: Request) -> None:
        """Note that our start has succeeded, so the source's result is ours again."""
        self._used.discard(request.source)

    def interference(self) -> ProtocolError:
        """Return the error for a command that another program has disturbed."""
        return DisturbedByProgram(
            "Another program has written to the registers during this command, so the answer may "
            "be that program's. Let only one program use them at a time."
        )
