"""The registers that hold a result: marking them before a command, and reading them after it.

The device may write its status before its data, and the registers keep the last result until then.
So the client first fills them with a mark, and afterwards reads until no mark is left.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

from ...._core.call import Call
from ....errors import ProtocolError
from ....link.memory import Span
from ...commands import GET_TARGETS, PAGED, VIZ_GET_OUTPUTS
from .. import handshake
from ..page_ends import PageEnds
from .block import ZERO, MapSignals, RegisterBlock, disturbance
from .register_map import MARK, MARKED, ROOM, words

_HEADER = ("status", "flag", "points", "pick")
_POSE_SIZE = 24
_ONE_TRANSFER = 200  # Bytes that the smallest PDU carries whole.
# A signature is a register whose two highest bits are 1 and 0: below -16384, unlike any label.
_SIGNED, _FREE_BITS = 0x8000, 0x3FFF


class RawPage(NamedTuple):
    """A page as the registers hold it. `speeds` is empty unless the page is part of a path."""

    flag: int
    points: int
    pick: int
    poses: bytes
    labels: bytes
    speeds: bytes


class _Steadiness:
    """Tells when reading after reading has given the same for `DWELL` seconds."""

    def __init__(self) -> None:
        self._last: object = None
        self._since = 0.0

    def is_steady(self, reading: object, began: float) -> bool:
        if reading != self._last:
            self._last = reading
            self._since = monotonic()
        return began > self._since + handshake.DWELL


class ResultArea:
    """`outputs` are the offsets at which the outputs may turn up, lowest first."""

    def __init__(self, block: RegisterBlock, page_ends: PageEnds, outputs: list[int]) -> None:
        self._block = block
        self._page_ends = page_ends
        self._outputs = outputs
        #: Whether the marks for the command under way have been seen in the registers.
        self.is_marked = False
        #: How many poses an earlier page may have left. The rest hold a mark, or were never used.
        self.old_poses = ROOM
        self._areas_that_take_marks: set[str] = set()
        self._has_been_late = False  # Whether any data have ever come after their status.
        self._interruptions = 0  # How often we have found another program's command at work.
        self._signature = b""

    def reconnected(self, *, are_in_use: bool) -> None:
        """Note a new connection. The device may be back with other habits."""
        self.old_poses = ROOM if are_in_use else 0
        self._areas_that_take_marks.clear()

    def assume_marked(self) -> None:
        """Be as after a result that has been read. A replay that starts midway needs this."""
        self.old_poses = 0
        self._areas_that_take_marks = {"labels", "speeds", "outputs"}

    def note_interruption(self) -> None:
        """Note that we take over registers on which another program's command is at work."""
        self._interruptions += 1

    def first_poses(self) -> Span:
        """Return the poses that fit in one request with the header."""
        return self._block.spans["poses"][0], self._block.link.chunk - 2 * len(_HEADER)

    def first_register(self, area: str) -> Span:
        """Return the first register of "poses", "labels", "speeds" or "outputs"."""
        return self._block.spans[area][0], 2

    # Before the command

    def wipe(self, command: int, call: Call, keep_status: bool) -> None:
        """Zero the header, and mark what `command` will fill, as far as the device allows."""
        block = self._block
        zeros = {block.spans[name][0]: ZERO for name in _HEADER}
        marks = {offset: MARK * (size // 2) for offset, size in self._to_mark(command)}
        if command in PAGED:  # No page has as many points as there is room for.
            labels = block.spans["labels"][0]
            marks[labels] = marks[labels][:-2] + self._sign()
        wanted = zeros | marks
        if keep_status:
            del wanted[block.spans["status"][0]]
        self.is_marked = block.offer(wanted, call)
        if self.is_marked:
            return
        if not (marks and block.offer(zeros, call)):
            block.offer({block.spans["flag"][0]: ZERO}, call)  # The manual allows only this.

    def check_marks(self, command: int, signals: MapSignals, first_pose: bytes, call: Call) -> None:
        """Find out whether the device has ignored the marks, from a poll after `wipe`."""
        areas = []
        if command == VIZ_GET_OUTPUTS:
            areas = ["outputs"]
        elif command in PAGED:
            areas = ["labels", "speeds"]
            is_pick_marked = command == GET_TARGETS or signals.pick == MARKED
            is_header_wiped = signals.flag == 0 and signals.points == MARKED and is_pick_marked
            if not is_header_wiped or first_pose != MARK:
                self.is_marked = False
        # The other areas cost a request, so they are read back only once on each connection.
        unknown = [area for area in areas if area not in self._areas_that_take_marks]
        if self.is_marked and unknown and not self._block.in_plc:
            shown = self._block.read(call, more=[self.first_register(area) for area in unknown])
            self.is_marked = all(register == MARK for register in shown)
            if self.is_marked:
                self._areas_that_take_marks.update(unknown)

    def _to_mark(self, command: int) -> list[Span]:
        """Return what to mark before `command`. The flag is never among it: the manual wants 0."""
        spans = self._block.spans
        if command == VIZ_GET_OUTPUTS:  # Past the first offset may lie a PLC's own data.
            return [(self._outputs[0], spans["outputs"][1])]
        if command not in PAGED:
            return []
        poses = spans["poses"]
        if not self._block.in_plc:  # On Modbus, each 8 poses cost a request.
            first, size = self.first_poses()
            poses = first, max(size, self.old_poses * _POSE_SIZE)
        marked = [spans["points"], poses, spans["labels"], spans["speeds"]]
        if command != GET_TARGETS:
            marked.append(spans["pick"])
        return marked

    def _sign(self) -> bytes:
        """Return the word that we write among the marks. Another program's fetch replaces it.

        It is not random, so that a trace replays. Two programs with the same fetch differ in that
        one of them has interrupted the other.
        """
        number = zlib.crc32(self._block.our_command) + self._interruptions
        self._signature = (_SIGNED | (number & _FREE_BITS)).to_bytes(2, "big")
        return self._signature

    # After the command

    def page(
        self, command: int, signals: MapSignals, polled: bytes, attempts: Iterator[None], call: Call
    ) -> RawPage:
        """Read the page whose header is in `signals`, once for each of the `attempts`.

        `polled` are the first poses, if the same poll has read them. Without `is_marked`, the
        caller must first have made sure that the device has written all.
        """
        is_path = command != GET_TARGETS  # No manual has 102 fill the speeds or the pick.
        steadiness = _Steadiness()
        count = signals.points
        for _ in attempts:
            if count != MARKED and not 0 <= count <= ROOM:
                raise ProtocolError(f"The page has {count} points; there is room for {ROOM}.")
            began = monotonic()
            page = self._read_page(signals, polled, max(count, 0), is_path, call)
            if page.points != count or _is_unfinished(page, is_path):
                self._has_been_late = True
            elif not self._may_change(page) or steadiness.is_steady(page, began):
                break
            count = page.points
            polled = b""
        self.old_poses = page.points if self.is_marked else ROOM
        return page

    def outputs(self, attempts: Iterator[None], call: Call) -> tuple[int, ...]:
        """Read the answer to 206, as `page` reads a page."""
        size = self._block.spans["outputs"][1]
        marked_at = self._outputs[0]
        steadiness = _Steadiness()
        for _ in attempts:
            began = monotonic()
            (data,) = self._block.read(call, more=[(self._outputs[0], size)])
            if self._lie_at_second_offset(data):
                del self._outputs[0]
            elif _has_mark(data, 2):
                continue
            elif self._outputs[0] == marked_at or steadiness.is_steady(data, began):
                break
        if not self.is_marked and not any(data):
            raise ProtocolError("All 64 outputs are 0, so the registers have been cleared.")
        return words(data)

    def _lie_at_second_offset(self, data: bytes) -> bool:
        """Tell whether the device has left our marks up to that offset, and none after it."""
        if len(self._outputs) == 1:
            return False
        gap = self._outputs[1] - self._outputs[0]
        return data[:gap] == MARK * (gap // 2) and not _has_mark(data[gap:], 2)

    def _read_page(
        self, signals: MapSignals, polled: bytes, count: int, is_path: bool, call: Call
    ) -> RawPage:
        """Read `count` points. The labels come last, so their signature covers all reads."""
        block = self._block
        labels_at, labels_size = block.spans["labels"]
        poses_span = block.spans["poses"][0], count * _POSE_SIZE
        other_spans = [
            (labels_at, 2 * count),
            (block.spans["speeds"][0], 2 * count if is_path else 0),
            (labels_at + labels_size - 2, 2 if count < ROOM else 0),
        ]
        poses = polled[: count * _POSE_SIZE]
        # The poll may have caught the device within a float, so there half a mark counts too.
        if count and len(poses) == count * _POSE_SIZE and not _has_mark(poses, 2):
            flag, points, pick = signals.flag, signals.points, signals.pick
            labels, speeds, signature = block.read(call, more=other_spans)
        else:
            parts = block.read(call, *_HEADER, more=[poses_span, *other_spans])
            *header, poses, labels, speeds, signature = parts
            _, flag, points, pick = words(b"".join(header))
        is_signature = int.from_bytes(signature, "big") & ~_FREE_BITS == _SIGNED
        if is_signature and signature != self._signature:
            raise disturbance()
        return RawPage(flag, points, pick, poses, labels, speeds)

    def _may_change(self, page: RawPage) -> bool:
        """Tell whether a page with no mark left may still be waiting for a write."""
        if not self.is_marked:
            return False
        if page.points == 0:  # The device may have cleared the count first.
            return True
        if len(page.poses) > _ONE_TRANSFER and page.poses.endswith(MARK[1:]):
            return True  # A long transfer may have been cut within its last float.
        if page.flag:
            return False
        # A flag of 0 may be our own zero. After a full page, it is what the device may well mean.
        return self._has_been_late or not self._page_ends.looks_full(page.points)


def _is_unfinished(page: RawPage, is_path: bool) -> bool:
    """Tell whether a mark is left in a field that the page uses."""
    if page.points == MARKED:
        return True
    if is_path and page.points and page.pick == MARKED:
        return True
    return _has_mark(page.poses, 4) or _has_mark(page.labels + page.speeds, 2)


def _has_mark(data: bytes, width: int) -> bool:
    mark = MARK * (width // 2)
    return any(data[start : start + width] == mark for start in range(0, len(data), width))
