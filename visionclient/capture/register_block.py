"""Mech-Mind's register map in a capture: where it lies, and what has been seen of it."""

from __future__ import annotations

import struct
from collections import deque
from typing import NamedTuple

from ..mechmind import statuses
from ..mechmind.commands import COMMANDS
from ..mechmind.wires.registers.register_map import REGISTERS
from .packets import remember
from .transfers import Span, Transfer

#: In bytes. The map of version 2.1.2 is the largest.
SIZE = 3056
#: The controller writes the bytes before this one, and the vision system the rest.
RESULTS = 2 * REGISTERS["acknowledge"][0]

_TRIGGER, _COMMAND, _ACKNOWLEDGE, _STATUS = (
    REGISTERS[name][0] for name in ("trigger", "command", "acknowledge", "status")
)
_MAX_HELD = 512
_MAX_WORDS = 10_000


class Place(NamedTuple):
    """Where the map lies: in which Modbus unit or data block (None is any), from which register."""

    space: int | None
    base: int = 0

    def part_of(self, spans: tuple[Span, ...]) -> list[tuple[int, bytes]]:
        """Return those bytes of `spans` that are in the map, each piece with its offset."""
        pieces = []
        for span in spans:
            offset = span.offset - 2 * self.base
            data = span.data[max(0, -offset) : max(0, SIZE - offset)]
            if data and self.space in (None, span.space):
                pieces.append((max(0, offset), data))
        return pieces


class Block:
    """The bytes of the map that have been seen. The others are not known."""

    def __init__(self, pieces: list[tuple[int, bytes]] | None = None) -> None:
        self._data = bytearray(SIZE)
        self._known = bytearray(SIZE)
        self.store(pieces or [])

    def store(self, pieces: list[tuple[int, bytes]]) -> None:
        """Take bytes, each piece with its offset."""
        for offset, data in pieces:
            self._data[offset : offset + len(data)] = data
            self._known[offset : offset + len(data)] = b"\x01" * len(data)

    def copy(self) -> Block:
        """Return a block that later changes do not reach."""
        other = Block()
        other._data[:] = self._data
        other._known[:] = self._known
        return other

    def at(self, offset: int, size: int) -> bytes | None:
        """Return some bytes, or None unless all of them have been seen."""
        if 0 in self._known[offset : offset + size]:
            return None
        return bytes(self._data[offset : offset + size])

    def field(self, name: str, registers: int | None = None) -> bytes | None:
        """Return a field, or its first `registers`."""
        first, size = REGISTERS[name]
        return self.at(2 * first, 2 * (size if registers is None else registers))

    def word(self, name: str) -> int | None:
        """Return a field of one register."""
        data = self.field(name, 1)
        return None if data is None else words(data)[0]

    def s7_flag(self, name: str) -> int | None:
        """Return a field that is a Bool in the vendor's S7 block, and an INT in some others."""
        offset = 2 * REGISTERS[name][0]
        first = self.at(offset, 1)
        second = self.at(offset + 1, 1)
        if first is None:
            return None
        return 1 if first[0] & 1 or (first, second) == (b"\x00", b"\x01") else 0


def words(data: bytes) -> tuple[int, ...]:
    """Read signed registers."""
    return struct.unpack_from(f">{len(data) // 2}h", data)


class MapFinder:
    """Looks for a command of Mech-Mind with a fitting status, and holds the traffic until then.

    With `any_base`, the map may begin at any register. Then chance is more likely to fit, so the
    trigger and its acknowledge must have been seen too.
    """

    def __init__(self, any_base: bool) -> None:
        self._any_base = any_base
        #: None stands for a gap.
        self.held: deque[Transfer | None] = deque()
        #: Whether writes had to be dropped from `held`.
        self.has_dropped = False
        self._commands: dict[tuple[int, int], int] = {}
        self._raised: dict[tuple[int, int], None] = {}

    def hold(self, transfer: Transfer | None) -> None:
        """Keep a transfer, unless it only repeats the last poll."""
        last = self.held[-1] if self.held else None
        if transfer and last and transfer.read:
            is_poll = not (transfer.written or last.written)
            if is_poll and last.read == transfer.read:
                return
        if len(self.held) == _MAX_HELD:
            dropped = self.held.popleft()
            if dropped and dropped.written:
                self.has_dropped = True
        self.held.append(transfer)

    def look(self, transfer: Transfer) -> Place | None:
        """Return the place of the map, if this transfer shows it."""
        for span in (*transfer.written, *transfer.read):
            if span.offset % 2:
                continue
            for register, value in enumerate(words(span.data), span.offset // 2):
                if not self._any_base and register > _STATUS:
                    break
                if value == 1:
                    remember(self._raised, (span.space, register), None, _MAX_WORDS)
                elif value in COMMANDS:
                    remember(self._commands, (span.space, register), value, _MAX_WORDS)
                elif self._is_answer(span.space, register - _STATUS, value):
                    return Place(span.space, register - _STATUS)
        return None

    def _is_answer(self, space: int, base: int, status: int) -> bool:
        command = self._commands.get((space, base + _COMMAND))
        if command is None or not statuses.is_known(status):
            return False
        if statuses.is_success(status) and status not in COMMANDS[command].success:
            return False
        if not self._any_base:
            return base == 0
        return all((space, base + flag) in self._raised for flag in (_TRIGGER, _ACKNOWLEDGE))
