"""The register map's handshake, the same over Modbus TCP, both S7 roles and Mitsubishi MC."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from time import monotonic

from ...._core.call import Call
from ...._core.callbacks import contextmanager
from ....link.memory import Memory, Span
from ...commands import (
    CLEAR,
    GET_TARGETS,
    NOTIFY,
    PAGED,
    PARTLY_PLANNED,
    SET_DIMENSIONS,
    STARTS,
    STATUS,
    SUCCESS,
    SWITCH_RECIPE,
    TRIGGER,
    VIZ_GET_OUTPUTS,
    VIZ_START,
    on_wire,
)
from ...versions import Version
from .. import handshake
from ..base import Fields, Page, Reply, Request
from ..codec import flag, make_points
from ..handshake import (
    NOT_ACKNOWLEDGED,
    NOT_READY,
    STATUS_ANSWERS,
    HandshakeState,
    HandshakeWire,
    answers_status,
    is_refusal,
    is_success,
)
from ..heartbeat import Heartbeat
from . import register_map
from .block import MapSignals, RegisterBlock
from .float_order import PoseReader
from .other_programs import IDENTITY, DisturbedByProgram, OtherPrograms
from .polls import MapPoller
from .register_map import MARK, MARKED, ROOM, FloatOrder, words
from .result_area import RawPage, ResultArea
from .trigger import TriggerRegister

_WITH_DATA = PAGED | {VIZ_GET_OUTPUTS}
_PAGE_FOLLOWS = frozenset(code for command in PAGED for code in SUCCESS[command])
_SETTINGS = (SWITCH_RECIPE, SET_DIMENSIONS)
#: The statuses which show that a result waits to be fetched.
_STARTED = SUCCESS[TRIGGER] + SUCCESS[VIZ_START]


class RegisterWire(HandshakeWire):
    """Modbus TCP as it stands. `PlcWire` changes what differs in a PLC.

    `trigger_value` is the word that raises the trigger. `outputs` are the offsets at which the
    outputs may turn up, lowest first, if there are several.
    """

    link: Memory
    commands = on_wire("modbus")
    #: The seconds for which a late answer is worth waiting, in the states in which one is expected.
    late_answer_wait: Mapping[HandshakeState, float] = {
        HandshakeState.WORKING: math.inf,
        HandshakeState.FOREIGN: 1.0,
    }
    #: Whether the map lies in a PLC, and not in the vision system itself.
    in_plc = False
    #: The fields that may be a Bool in place of a whole register.
    bools: tuple[str, ...] = ()

    def __init__(
        self,
        link: Memory,
        version: Version,
        spans: dict[str, Span],
        page_size: int | None,
        float_order: FloatOrder = "ABCD",
        trigger_value: int = 1,
        outputs: list[int] | None = None,
        order_given: bool = True,
    ) -> None:
        super().__init__(version, page_size, link.journal)
        self.link = link
        self._block = block = RegisterBlock(link, spans, self.bools, self.in_plc)
        self._trigger = TriggerRegister(block, trigger_value)
        self._others = OtherPrograms()
        self._polls = MapPoller(block, self._others, self.notifications, self.note_heartbeat)
        outputs = outputs or [spans["outputs"][0]]
        self._results = ResultArea(block, self._attempts, self.page_ends, self._others, outputs)
        self._order = float_order
        self._poses = PoseReader(float_order, settable=CLEAR in self.commands, given=order_given)
        self._before = MapSignals()  # What the registers showed at the last trigger.
        self._is_wiped = False  # Whether our last zeros and marks took effect.
        self._is_back_to_back = False

    def begin(self, call: Call) -> None:
        """Look for what an earlier program left: a trigger, or a command with no answer yet."""
        super().begin(call)
        self._poses.reconnected()
        fields = self._block.read(call, "trigger", "command", "acknowledge")
        trigger, command, acknowledge = map(any, fields)
        unanswered = command and not trigger and not self.look(call).status
        self._results.old_poses = ROOM if command else 0
        state = self.state
        if state in (HandshakeState.NEW, HandshakeState.FOREIGN) and (unanswered or acknowledge):
            self.state = HandshakeState.FOREIGN
        elif state.is_settled:
            self.state = HandshakeState.UNSURE if unanswered or trigger or acknowledge else state
        elif acknowledge:  # The device took our command while the link was down.
            self.state = HandshakeState.WORKING
        elif not command:  # The device has restarted, so there is no answer to wait for.
            self.state = HandshakeState.UNSURE

    def assume_in_step(self) -> None:
        super().assume_in_step()
        self._is_wiped, self._results.old_poses = True, 0

    def wind_down(self) -> None:
        self._trigger.await_withdrawal()

    def in_step(self) -> bool:
        return self.link.in_step()

    def encode(self, command: int, fields: Fields) -> dict[str, bytes]:
        return register_map.encode(command, fields, self._order)

    @contextmanager
    def back_to_back(self) -> Iterator[None]:
        """Let each command's parameters lower the trigger of the command before it."""
        self._is_back_to_back = self.steps.saves_requests and not self.in_plc
        try:
            yield
        finally:
            self._is_back_to_back = False
            if not self._trigger.withdraw():  # It is high only if the block has ended early.
                self.link.drop()

    def exchange(self, request: Request, call: Call) -> Reply:
        command = request.command
        try:
            is_due = self.state.is_settled and command != NOTIFY and not self._trigger.raised_by
            if is_due and self.steps.notices_others:
                self._look_for_others(call)
            self._others.check_request(
                request, {request.source} if self.projects[request.source].ticket else set()
            )
            # Another program's fetch may have left no trace, and its answer would look like ours.
            if self.state is HandshakeState.NEW and command in _WITH_DATA:
                self.state = HandshakeState.UNSURE
            reply = super().exchange(request, call)
        except BaseException as error:
            if isinstance(error, DisturbedByProgram):
                self.state = HandshakeState.FOREIGN
            self._trigger.withdraw(self._expect_answer)
            raise
        if command in STARTS and reply.status in SUCCESS[command]:
            self._others.started(request)
        return reply

    def look(self, call: Call) -> MapSignals:
        self._polls.poll(call)
        return self._polls.latest

    def catch_up(self, call: Call) -> None:
        if self.state is HandshakeState.FOREIGN:
            self._others.met()
        self._results.old_poses = ROOM
        self._trigger.set_low(call)
        if longest := self.late_answer_wait.get(self.state):
            until = monotonic() + min(longest, (call.deadline - monotonic()) / 2)
            for _ in call.polling(until, self.poll_interval):
                if self._has_answered(self.look(call)):
                    break
            self.state = HandshakeState.UNSURE
        self._run_own(STATUS, call)

    def run(self, request: Request, call: Call) -> Reply:
        command = request.command
        if self._needs_no_zeros(command):
            before, marked = self._prepare_without_zeros(request, call), False
        else:
            before, marked = self._prepare_new_status(request, call)
        old = b""  # Where the device takes the zeros but no marks, its last poses serve as marks.
        if command in PAGED and not (marked or before.status or before.points):
            (old,) = self._block.read(call, more=[self._results.first_poses()])
        call.sent = True
        signals = self._command(command, before, call)
        if command == STATUS and self.steps.confirms_status and not self._has_answered(signals):
            # The status is the old one, or the same answer again. The device works in order, so
            # when it acknowledges a second 901, it has written the answer to the first.
            self._prepare(request, call)
            signals = self._command(command, before, call)
        return self._reply(request, signals, marked and self._is_wiped, old, call)

    def _look_for_others(self, call: Call) -> None:
        """Before we write, see whether the registers are as our last command has left them."""
        self.heartbeat = Heartbeat()  # The time since the last command is no standstill.
        trigger, *identity = self._polls.poll(call, "trigger", *IDENTITY)
        is_at_work = any(trigger) or (any(identity[0]) and not self._polls.latest.status)
        if self._others.has_written(b"".join(identity)) or is_at_work:
            self.state = HandshakeState.FOREIGN if is_at_work else HandshakeState.NEW
            self._results.old_poses = ROOM
            self.page_ends.forget_counts()

    def _expect_answer(self) -> None:
        if self.state is HandshakeState.TRIGGERED:
            self.state = HandshakeState.WORKING

    def _watch_page(self, call: Call) -> MapSignals:
        """Poll for a page, and read its first poses in the same request."""
        (self._polls.poses,) = self._polls.poll(call, more=[self._results.first_poses()])
        is_taken = self._polls.latest.acknowledge or self.state is HandshakeState.WORKING
        if self._polls.latest.status in (self._before.status, *(_PAGE_FOLLOWS if is_taken else ())):
            return self._polls.latest  # The signature will show whose page it is.
        return self._polls.watch(call)

    def _needs_no_zeros(self, command: int) -> bool:
        """Tell whether the status that the device shows cannot pass for this command's answer."""
        # Before version 2.1.2, the manual has the client reset the flag after each page.
        may_save = self.steps.saves_requests and self.page_ends.has_last_page_flag
        if not may_save or self.in_plc or command in _WITH_DATA:
            return False
        status = self._polls.latest.status
        is_other = is_success(status) and status not in SUCCESS[command]
        return not status or (is_other and self._is_wiped)

    def _prepare_without_zeros(self, request: Request, call: Call) -> MapSignals:
        """Write the parameters, and return the signals once the last acknowledge has fallen."""
        self._write_parameters(request, call)
        return self._await_rest(call) if self._polls.latest.acknowledge else self._polls.latest

    def _prepare_new_status(self, request: Request, call: Call) -> tuple[MapSignals, bool]:
        """Prepare a command so that its answer will show, even if the device ignores our zeros.

        Such a device still shows the last status. It must be made to show one that this command
        cannot give, unless the page's flag can tell old from new.
        """
        before, marked = self._prepare(request, call)
        if request.command in PAGED and before.status in SUCCESS[request.command]:
            self._block.offer({self._block.spans["flag"][0]: MARK}, call)  # 0 and 1 both differ.
            before = self._polls.watch(call)
        if before.status and (other := self._status_changer(request, before)):
            self._run_own(other, call)
            return self._prepare(request, call)
        return before, marked

    def _prepare(self, request: Request, call: Call) -> tuple[MapSignals, bool]:
        """Write the parameters, wipe the last result, and wait for the last acknowledge to fall.

        Return the signals then, and whether the device took the marks.
        """
        # Straight after our start, its status stays. It cannot pass for a page's, and it shows
        # whether another program has come in between.
        kept = (
            self._polls.latest.status if self._trigger.raised_by and request.command in PAGED else 0
        )
        self._write_parameters(request, call)
        marked = self._results.wipe(request.command, call, keep_status=bool(kept))
        signals = self._await_rest(call)
        if kept and signals.status not in (0, kept, NOT_ACKNOWLEDGED):
            raise self._others.interference()
        self._is_wiped = not signals.status or (bool(kept) and signals.points == MARKED)
        return signals, marked

    def _write_parameters(self, request: Request, call: Call) -> None:
        self._others.writing(None)
        self._block.write(call, **request.payload)
        self._others.writing(request.payload)
        self._trigger.note_low()  # The parameters begin with a trigger of 0.

    def _await_rest(self, call: Call) -> MapSignals:
        for _ in self.waiting(call, "end of the last acknowledge"):
            if not (signals := self._polls.watch(call)).acknowledge:
                break
        return signals

    def _status_changer(self, request: Request, before: MapSignals) -> int | None:
        """Return the command to run first, if the old status could pass for this one's answer."""
        command, shown = request.command, before.status
        # 999 may drop every project's result. A start drops that of its own project anyway.
        is_shared = shown in _STARTED or bool(self.projects.pending() - {request.source})
        may_clear = not (self.in_plc or (is_shared and self.steps.spares_results))
        is_stuck = command in _SETTINGS and shown == NOT_READY  # 901 would answer the same.
        if may_clear and (is_stuck or command in STARTS):
            return None if shown in SUCCESS[CLEAR] else CLEAR
        if shown in SUCCESS[command]:
            flag_serves = command in PAGED and before.flag == MARKED
            return None if flag_serves or command == STATUS else STATUS
        return STATUS if command != STATUS and is_refusal(shown) else None

    def _run_own(self, command: int, call: Call, again: bool = True) -> None:
        """Run 901 or 999 for the handshake's own sake: only the status that it leaves matters."""
        request = Request.of(command, {}, self.encode(command, {}))
        signals = self._command(command, self._prepare(request, call)[0], call)
        halfway = (monotonic() + call.deadline) / 2
        for _ in self.waiting(call, f"answer to {command}, sent to get back in step,"):
            stays, status = command == STATUS and monotonic() > halfway, signals.status
            if answers_status(status, stays) if command == STATUS else status in SUCCESS[command]:
                break
            if stays and again:  # The acknowledge was a late one too, and 901 was never taken.
                return self._run_own(command, call, again=False)
            signals = self._polls.watch(call)
        self.state = HandshakeState.IDLE

    def _command(self, command: int, before: MapSignals, call: Call) -> MapSignals:
        """Raise the trigger, lower it once it is acknowledged, and wait for a new status."""
        brings_poses = command in PAGED and self.steps.saves_requests and not self.in_plc
        watch = self._watch_page if brings_poses else self._polls.watch
        self.state, self._before = HandshakeState.TRIGGERED, before
        self._trigger.set_high(call)
        for _ in self.waiting(call, "acknowledge"):
            if (signals := watch(call)).acknowledge:
                break
        self.state, acknowledged = HandshakeState.WORKING, monotonic()
        is_done = self._has_answered(signals) and signals.status in SUCCESS[command]
        if not (is_done and self._is_back_to_back and command not in _WITH_DATA):
            self._trigger.set_low(call)
        for _ in self.waiting(call, "result"):
            if not self._has_answered(signals):
                signals = watch(call)
            # The same answer to 901 as last time leaves no trace.
            may_be_same = command == STATUS and signals.status in STATUS_ANSWERS
            is_due = may_be_same and monotonic() > acknowledged + handshake.DWELL
            if self._has_answered(signals) or is_due:
                break
        self.state = HandshakeState.UNSURE
        return signals

    def _has_answered(self, signals: MapSignals) -> bool:
        """Tell whether an answer has come since the last trigger."""
        before = self._before
        by_flag = before.flag == MARKED != signals.flag
        return bool(signals.status) and (signals.status != before.status or by_flag)

    def _reply(
        self, request: Request, signals: MapSignals, wiped: bool, old: bytes, call: Call
    ) -> Reply:
        """Read the data that belong to the status in `signals`."""
        command, status = request.command, signals.status
        succeeded = status in SUCCESS[command]
        if command == VIZ_GET_OUTPUTS and succeeded:
            return Reply(status, self._results.outputs(wiped, call))
        if command not in PAGED:
            return Reply(status)
        if status == PARTLY_PLANNED and wiped:
            signals = self._await_count(signals, call)
            succeeded = signals.points > 0
            self._results.old_poses = ROOM  # A page may come even after that wait.
        if succeeded:
            page = self._results.page(request, signals, self._polls.poses, wiped, old, call)
            return Reply(status, self._decode(request, page))
        if not self.in_step():  # "Nothing left" after a restart is not the end of a result.
            raise self.link.lost("the vision system left during a fetch")
        return Reply(status)

    def _await_count(self, signals: MapSignals, call: Call) -> MapSignals:
        """Give the page that may or may not follow a status the time to show its count."""
        for _ in call.polling(
            min(call.deadline, monotonic() + handshake.DWELL), self.poll_interval
        ):
            if signals.points != MARKED:
                break
            signals = self._polls.watch(call)
        return signals

    def _attempts(self, call: Call, what: str) -> Iterator[None]:
        for _ in self.waiting(call, what):
            yield
            self._polls.watch(call)  # Or a timeout would take the heartbeat for stopped.

    def _decode(self, request: Request, page: RawPage) -> Page:
        is_path = request.command != GET_TARGETS
        values = self._poses.read(page.poses)
        axes = [values[axis::6] for axis in range(6)]
        eighths = words(page.speeds) if is_path else None
        found = make_points(request, self.version, axes, words(page.labels), eighths)
        done = self.page_ends.judge(request, page.points, bool(flag(page.flag)))
        return Page(found, done, page.pick if is_path and page.points else 0)


class PlcWire(RegisterWire):
    """The map in a PLC that the vision system polls. This is Mitsubishi MC as it stands."""

    commands = on_wire("melsec")
    in_plc = True

    def begin(self, call: Call) -> None:
        self.link.probe(0, max(map(sum, self._block.spans.values())), call)
        super().begin(call)


class S7Wire(PlcWire):
    """The map in a Siemens data block."""

    commands = on_wire("s7")
    bools = register_map.S7_BOOLS
