"""The register map's handshake, the same over Modbus TCP, both S7 roles and Mitsubishi MC.

`run` is the path of one command: prepare the registers, trigger, wait for a new status, read.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from time import monotonic

from ...._core.call import Call
from ....errors import ProtocolError
from ....link.memory import Memory, Span
from ...commands import (
    CLEAR,
    GET_TARGETS,
    NOT_ACKNOWLEDGED,
    NOTIFY,
    PAGED,
    PARTLY_PLANNED,
    STARTS,
    STATUS,
    SUCCESS,
    VIZ_GET_OUTPUTS,
    on_wire,
)
from ...statuses import is_success
from ...versions import Version
from .. import handshake
from ..base import Fields, Page, Reply, Request
from ..codec import flag, make_points
from ..handshake import (
    NOT_READY,
    STATUS_ANSWERS,
    Event,
    HandshakeWire,
    State,
    answers_status,
    is_refusal,
)
from ..heartbeat import Heartbeat
from . import register_map
from .block import (
    COMMAND_FIELDS,
    ZERO,
    DisturbedByProgram,
    MapSignals,
    RegisterBlock,
    Trigger,
    disturbance,
)
from .float_order import PoseReader
from .register_map import MARKED, ROOM, FloatOrder, words
from .result_area import RawPage, ResultArea

_WITH_DATA = PAGED | {VIZ_GET_OUTPUTS}
_PAGE_FOLLOWS = frozenset(code for command in PAGED for code in SUCCESS[command])
_COMMAND_NUMBERS = frozenset([0, *range(100, 1000)])
_BOOL_IN_WORD = 0x0100  # An S7 Bool is bit 0 of the first byte.


class RegisterWire(HandshakeWire):
    """Modbus TCP as it stands. `PlcWire` changes what differs in a PLC.

    `float_order` is None if the user gave none. `trigger_value` is the word that raises the
    trigger. `outputs` are the offsets at which the outputs may turn up, lowest first, if there are
    several.
    """

    link: Memory
    commands = on_wire("modbus")
    sees_other_programs = True
    place_options = "the address, unit= and offsets="
    usual_float_order: FloatOrder = "ABCD"
    #: The fields that may be a Bool in place of a whole register.
    bools: tuple[str, ...] = ()
    #: The seconds for which a late answer is worth waiting, in the states in which one is expected.
    late_answer_wait: Mapping[State, float] = {State.WORKING: math.inf, State.FOREIGN: 1.0}

    def __init__(
        self,
        link: Memory,
        version: Version,
        spans: dict[str, Span],
        float_order: FloatOrder | None = None,
        trigger_value: int = 1,
        outputs: Sequence[int] = (),
    ) -> None:
        super().__init__(version)
        self.link = link
        self.block = RegisterBlock(link, spans, self.bools, self.in_plc)
        self._trigger = Trigger(self.block, trigger_value)
        offsets = list(outputs) or [spans["outputs"][0]]
        self._results = ResultArea(self.block, self.page_ends, offsets)
        self.float_order = float_order or self.usual_float_order
        self._poses = PoseReader(
            self.float_order, settable=CLEAR in self.commands, given=float_order is not None
        )
        self._signals = MapSignals()  # What the last poll showed.
        self._polled_poses = b""  # The first poses, if that poll has read them too.
        self._old_status = 0  # The status that showed when the trigger last rose.
        self._takes_zeros = False  # Whether our last zeros took effect.
        self._taken_message = 0  # A notification that we have, and may not have reset yet.
        self._is_back_to_back = False
        self._has_just_looked = False

    # The connection

    def begin(self, call: Call) -> None:
        """Look for what an earlier program left: a trigger, or a command with no answer yet."""
        super().begin(call)
        fields = self.block.read(call, "trigger", "command", "acknowledge")
        self._require_our_map(*words(b"".join(fields[1:])))
        trigger, command, acknowledge = (field != ZERO for field in fields)
        self._poses.reconnected()
        self._results.reconnected(are_in_use=command)
        self._takes_zeros = False  # The device may be back with other habits.
        self._has_just_looked = False
        is_unanswered = command and not trigger and not self.look(call).status
        is_at_work = is_unanswered or acknowledge
        if is_at_work and self.handshake.state in (State.NEW, State.FOREIGN):
            self.handshake.note(Event.OTHER_AT_WORK)
        elif self.handshake.is_settled:
            if is_at_work or trigger:
                self.handshake.note(Event.DOUBT)
        elif acknowledge:
            self._note_late_acknowledge()
        elif not command:  # The device has restarted, so there is no answer to wait for.
            self.handshake.note(Event.DOUBT)

    def _require_our_map(self, command: int, acknowledge: int) -> None:
        """Other data may have a bit that blinks just where the heartbeat belongs."""
        if self.in_plc and not (command in _COMMAND_NUMBERS and acknowledge in (0, 1)):
            raise ProtocolError(
                f"The data at {self.link.name} may belong to another machine: they have {command} "
                f"in place of a command, and {acknowledge} in place of its acknowledge. Nothing "
                f"was written. Check {self.place_options}. If they are right, set both to 0."
            )

    def read_heartbeat(self, call: Call) -> tuple[int, bool]:
        command, word = self.block.read(call, "command", more=[self.block.spans["heartbeat"]])
        return int.from_bytes(word, "big"), command in self.block.numbers_written

    def is_heartbeat(self, before: int, now: int) -> bool:
        if "heartbeat" in self.bools and before ^ now == _BOOL_IN_WORD:
            return True
        return {before, now} == {0, 1}

    def assume_in_step(self) -> None:
        super().assume_in_step()
        self._takes_zeros = True
        self._results.assume_marked()

    def wind_down(self) -> None:
        self._trigger.await_withdrawal()

    def in_step(self) -> bool:
        return self.link.in_step()

    # One command

    def encode(self, command: int, fields: Fields) -> dict[str, bytes]:
        return register_map.encode(command, fields, self.float_order)

    @contextlib.contextmanager
    def back_to_back(self) -> Iterator[None]:
        """On Modbus, let each command's parameters lower the trigger of the command before it."""
        self._is_back_to_back = not self.in_plc
        try:
            yield
        finally:
            self._is_back_to_back = self._has_just_looked = False
            # The trigger is still high only if the block has not ended with a fetch.
            if not self._trigger.withdraw(self._note_late_acknowledge):
                self.link.drop()

    def exchange(self, request: Request, call: Call) -> Reply:
        try:
            if request.command != NOTIFY and not self._has_just_looked:
                self.look_for_others(call)
            self._has_just_looked = False
            if request.command in PAGED:
                self.projects.check_fetch(request.source)
            # Another program's fetch may have left no trace, and its answer would look like ours.
            if self.handshake.state is State.NEW and request.command in _WITH_DATA:
                self.handshake.note(Event.DOUBT)
            return super().exchange(request, call)
        except BaseException as error:
            if isinstance(error, DisturbedByProgram):
                self.handshake.note(Event.OTHER_AT_WORK)
            self._trigger.withdraw(self._note_late_acknowledge)
            raise

    def run(self, request: Request, call: Call) -> Reply:
        command = request.command
        if self._needs_zeros(command):
            self._prepare(request, call)
            # A device that ignores our zeros still shows the last status.
            if other := self._status_changer(request):
                self._run_own(other, call)
                self.handshake.note(Event.ANSWERED)
                self._prepare(request, call)
        else:
            self._write_command(request, call)
            if self._signals.acknowledge:
                self._await_rest(call)
        call.sent = True
        self._trigger_and_wait(command, Event.COMMAND, call)
        if command == STATUS and not self._has_answered():
            # The status is the old one, or the same answer again. The device works in order, so
            # when it acknowledges a second 901, it has written the answer to the first.
            self._prepare(request, call)
            self._trigger_and_wait(command, Event.OWN_COMMAND, call)
        return self._read_reply(request, call)

    def _needs_zeros(self, command: int) -> bool:
        """Tell whether to wipe the last answer. Leaving that out saves two Modbus requests."""
        # Before version 2.1.2, the manual has the client reset the flag after each page.
        if self.in_plc or command in _WITH_DATA or not self.page_ends.has_last_page_flag:
            return True
        shown = self._signals.status
        if not shown:
            return False
        is_another_commands = is_success(shown) and shown not in SUCCESS[command]
        return not (is_another_commands and self._takes_zeros)

    def _prepare(self, request: Request, call: Call) -> None:
        """Write the parameters, wipe the last result, and wait for the last acknowledge to fall."""
        command = request.command
        # Straight after our start, its status stays. It cannot pass for a page's, and it shows
        # whether another program has come in between.
        keeps_status = self._trigger.is_high and command in PAGED
        kept = self._signals.status
        self._write_command(request, call)
        self._results.wipe(command, call, keeps_status)
        more = [self._results.first_register("poses")] if command in PAGED else []
        first_pose = self._await_rest(call, more)
        if not keeps_status:
            self._takes_zeros = not self._signals.status
        elif self._signals.status in (0, kept, NOT_ACKNOWLEDGED):
            self._takes_zeros = self._signals.points == MARKED
        else:
            raise disturbance()
        self._results.check_marks(command, self._signals, first_pose, call)

    def _write_command(self, request: Request, call: Call) -> None:
        self.block.write_command(request.payload, call)
        self._trigger.release()  # The parameters begin with a trigger of 0.

    def _await_rest(self, call: Call, more: Sequence[Span] = ()) -> bytes:
        """Poll until the last acknowledge has fallen, and return `more` from that poll."""
        for _ in self.waiting(call, "end of the last acknowledge"):
            data = self._watch(call, more)
            if not self._signals.acknowledge:
                break
        return data

    def _status_changer(self, request: Request) -> int | None:
        """Return the command to run first, if the old status could pass for this one's answer."""
        command, shown = request.command, self._signals.status
        if command == STATUS or not (shown in SUCCESS[command] or is_refusal(shown)):
            return None
        # 901 would say "not ready" again. 999 does change the status, but may drop every result.
        has_results = self.projects.pending() - {request.source} or command in _WITH_DATA
        if shown == NOT_READY and not (self.in_plc or has_results):
            return CLEAR
        return STATUS

    def _trigger_and_wait(self, command: int, event: Event, call: Call) -> None:
        """Raise the trigger, lower it once it is acknowledged, and wait for a new status."""
        self._old_status = self._signals.status
        self.handshake.note(event)
        self._trigger.set_high(call)
        for _ in self.waiting(call, "acknowledge"):
            self._watch_answer(command, call)
            if self._signals.acknowledge:
                break
        self.handshake.note(Event.ACKNOWLEDGE)
        acknowledged = monotonic()
        has_succeeded = self._has_answered() and self._signals.status in SUCCESS[command]
        next_command_follows = self._is_back_to_back and command not in _WITH_DATA
        if not (has_succeeded and next_command_follows):
            self._trigger.set_low(call)
        for _ in self.waiting(call, "result"):
            if not self._has_answered():
                self._watch_answer(command, call)
            # The same answer to 901 as last time leaves no trace.
            may_be_same = command == STATUS and self._signals.status in STATUS_ANSWERS
            is_due = may_be_same and monotonic() > acknowledged + handshake.DWELL
            if self._has_answered() or is_due:
                break
        self.handshake.note(Event.STATUS_CAME)

    def _has_answered(self) -> bool:
        """Tell whether a status has come since the last trigger."""
        return self._signals.status not in (0, self._old_status)

    # Its data

    def _read_reply(self, request: Request, call: Call) -> Reply:
        """Read the data that belong to the status that has come."""
        command, status = request.command, self._signals.status
        if command not in _WITH_DATA:
            return Reply(status)
        has_data = status in SUCCESS[command]
        if has_data and not self._results.is_marked:
            self._await_all_writes(call)
        if command == VIZ_GET_OUTPUTS:
            if not has_data:
                return Reply(status)
            return Reply(status, self._results.outputs(self._reads(call, "list of outputs"), call))
        if status == PARTLY_PLANNED and self._results.is_marked:
            has_data = self._await_count(call) > 0
            self._results.old_poses = ROOM  # A page may come even after that wait.
        if has_data:
            reads = self._reads(call, "page of poses")
            page = self._results.page(command, self._signals, self._polled_poses, reads, call)
            return Reply(status, self._decode(request, page))
        if not self.in_step():  # "Nothing left" after a restart is not the end of a result.
            raise self.link.lost("the vision system left during a fetch")
        return Reply(status)

    def _await_all_writes(self, call: Call) -> None:
        """Without marks, old data look like new ones. But 901 is answered only after the data."""
        # This time is for a device that does not work in order after all.
        earliest = monotonic() + handshake.DWELL
        self._run_own(STATUS, call, wipes=False)
        call.waiter.pause(max(0.0, earliest - monotonic()))
        self._watch(call)

    def _await_count(self, call: Call) -> int:
        """Give the page that may or may not follow a status the time to show its count."""
        until = min(call.deadline, monotonic() + handshake.DWELL)
        for _ in call.polling(until, self.poll_interval):
            if self._signals.points != MARKED:
                break
            self._watch(call)
        return self._signals.points

    def _reads(self, call: Call, what: str) -> Iterator[None]:
        """Yield for each attempt to read data, and raise in the end that `what` did not come."""
        for _ in self.waiting(call, what):
            yield
            self._watch(call)  # Or a timeout would take the heartbeat for stopped.

    def _decode(self, request: Request, page: RawPage) -> Page:
        is_path = request.command != GET_TARGETS
        values = self._poses.read(page.poses)
        axes = [values[axis::6] for axis in range(6)]
        speeds = words(page.speeds) if is_path else None
        found = make_points(request, self.version, axes, words(page.labels), speeds)
        done = self.page_ends.judge(request, page.points, bool(flag(page.flag)))
        return Page(found, done, page.pick if is_path and page.points else 0)

    # Polls

    def look(self, call: Call) -> MapSignals:
        self._poll(call)
        return self._signals

    def _poll(self, call: Call, *names: str, more: Sequence[Span] = ()) -> list[bytes]:
        """Read the signals, take a notification, and return the other fields asked for."""
        count = len(MapSignals._fields)
        parts = self.block.read(call, *MapSignals._fields, *names, more=more, is_poll=True)
        self._signals = MapSignals(*words(b"".join(parts[:count])))
        self._polled_poses = b""
        self.note_heartbeat(self._signals.heartbeat)
        if message := self._signals.notify:
            if message != self._taken_message:
                self.notifications.append(message)
            self._taken_message = message
            self.block.write(call, notify=ZERO)
        self._taken_message = 0
        return parts[count:]

    def _watch(self, call: Call, more: Sequence[Span] = ()) -> bytes:
        """Poll during our command, and raise if the registers hold another program's."""
        parts = self._poll(call, *COMMAND_FIELDS, more=more)
        if self._is_foreign(parts[: len(COMMAND_FIELDS)]):
            raise disturbance()
        return b"".join(parts[len(COMMAND_FIELDS) :])

    def _watch_answer(self, command: int, call: Call) -> None:
        """Poll for an answer. On Modbus, a page's first poses are read in the same request."""
        if command in PAGED and not self.in_plc:
            (self._polled_poses,) = self._poll(call, more=[self._results.first_poses()])
            is_taken = self._signals.acknowledge or self.handshake.state is State.WORKING
            is_page = is_taken and self._signals.status in _PAGE_FOLLOWS
            if is_page or self._signals.status == self._old_status:
                return  # This poll cannot reach the command. The signature shows whose page it is.
        self._watch(call)

    # Other programs, and late answers

    def look_for_others(self, call: Call) -> None:
        """Before we write, see whether the registers are as our last command has left them."""
        if self._trigger.is_high:  # Our last command has only just been answered.
            return
        if not self.handshake.is_settled:  # Catching up comes first, and may hide another program.
            self.projects.doubt_settings()
            return
        self.heartbeat = Heartbeat()  # The time since the last command is no standstill.
        trigger, *fields = self._poll(call, "trigger", *COMMAND_FIELDS)
        self._has_just_looked = self._is_back_to_back
        has_command = fields[0] != ZERO
        if not has_command:  # The registers are cleared, as by a restart behind a gateway.
            self.projects.doubt_settings()
        is_foreign = self._is_foreign(fields)
        # The other program's last command may have been the same as ours, with more poses.
        self._results.old_poses = min(ROOM, max(self._results.old_poses, self._signals.points))
        if trigger != ZERO or (has_command and not self._signals.status):
            self._note_other_program(None)
            self.handshake.note(Event.OTHER_AT_WORK)
        elif is_foreign:
            self.handshake.note(Event.OTHER_DONE)

    def _is_foreign(self, fields: Sequence[bytes]) -> bool:
        """Tell whether `COMMAND_FIELDS` hold another program's command, and if so note that."""
        shown, ours = b"".join(fields), self.block.our_command
        command, _, _, project, _ = words(shown)
        if not command or not ours or shown == ours:
            return False
        has_used_result = command in STARTS or command in PAGED
        self._note_other_program(project if has_used_result else None)
        return True

    def _note_other_program(self, source: int | None) -> None:
        self.projects.note_other_program(source)
        self.page_ends.forget_counts()
        self._results.old_poses = ROOM

    def _note_late_acknowledge(self) -> None:
        """Note that the device took our command while the link was down."""
        if self.handshake.state is State.TRIGGERED:
            self.handshake.note(Event.ACKNOWLEDGE)

    def catch_up(self, call: Call) -> None:
        if self.handshake.state is State.FOREIGN:
            self._results.note_interruption()
        self._results.old_poses = ROOM
        self._trigger.set_low(call)
        if longest := self.late_answer_wait.get(self.handshake.state):
            until = monotonic() + min(longest, (call.deadline - monotonic()) / 2)
            for _ in call.polling(until, self.poll_interval):
                self._poll(call)
                if self._has_answered():
                    break
        self.handshake.note(Event.DOUBT)
        self._run_own(STATUS, call)
        self.handshake.note(Event.ANSWERED)

    def _run_own(self, command: int, call: Call, *, wipes: bool = True) -> None:
        """Run 901 or 999 for the handshake's own sake: only the status that it leaves matters."""
        request = Request.of(command, {}, self.encode(command, {}))
        for is_repeated in (False, True):
            if wipes:
                self._prepare(request, call)
            else:
                self._write_command(request, call)
                self._await_rest(call)
            self._trigger_and_wait(command, Event.OWN_COMMAND, call)
            halfway = (monotonic() + call.deadline) / 2
            for _ in self.waiting(call, f"answer to {command}, sent to get back in step,"):
                stays = command == STATUS and monotonic() > halfway
                if self._signals.status in SUCCESS[command]:
                    return
                if command == STATUS and answers_status(self._signals.status, stays):
                    return
                if stays and not is_repeated:
                    break  # The acknowledge was a late one too, and 901 was never taken.
                self._watch(call)


class PlcWire(RegisterWire):
    """The map in a PLC that the vision system polls. This is Mitsubishi MC as it stands."""

    commands = on_wire("melsec")
    in_plc = True
    sees_other_programs = False  # It does see them, but not a restart between two commands.
    place_options = "the address, base= and offsets="
    usual_float_order: FloatOrder = "CDAB"

    def begin(self, call: Call) -> None:
        end = max(offset + size for offset, size in self.block.spans.values())
        self.link.probe(0, end, call)
        super().begin(call)


class S7Wire(PlcWire):
    """The map in a Siemens data block."""

    commands = on_wire("s7")
    place_options = "the address, db= and offsets="
    usual_float_order: FloatOrder = "ABCD"
    bools = register_map.S7_BOOLS


class S7ServerWire(S7Wire):
    """The map in a data block that we serve ourselves."""

    def await_heartbeat(self, call: Call) -> None:
        """Do not wait. The block is our own, and the vision system may connect later."""

    def _require_our_map(self, command: int, acknowledge: int) -> None:
        """It is ours, whatever has been written there."""

    def run(self, request: Request, call: Call) -> Reply:
        reply = super().run(request, call)
        # Our block stays while the vision system restarts, so it can take a trigger that was
        # raised before. It has then forgotten the recipe.
        if request.command in STARTS and not self.in_step():
            raise self.link.lost("the vision system left during a start")
        return reply
