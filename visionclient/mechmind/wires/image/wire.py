"""The handshake on the cyclic signals of PROFINET and EtherNet/IP.

Command Complete marks an answer, but it may still be the last command's: a device may be slow to
lower it, or may lower and raise it between two of our polls. The client cannot wipe the inputs. So
it makes sure that each answer changes the status, or brings poses with a handshake of their own.
"""

from __future__ import annotations

from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

from ...._core.call import Call
from ....errors import ProtocolError
from ....link.image import ImageLink
from ...commands import (
    BEGIN,
    CALIBRATE,
    NOT_ACKNOWLEDGED,
    NOTHING_LEFT,
    PAGED,
    PARTLY_PLANNED,
    STARTS,
    STATUS,
    SUCCESS,
    VIZ_GET_OUTPUTS,
    on_wire,
)
from ...layout import OPTIONAL, Layout
from ...versions import Version
from ..base import Fields, Page, Reply, Request
from ..handshake import (
    DWELL,
    Event,
    HandshakeWire,
    answers_status,
    is_refusal,
)
from ..heartbeat import Heartbeat
from .codec import ImageCodec
from .signals import (
    ACKNOWLEDGE,
    COMPLETE,
    DATA_READY,
    EXPOSED,
    HEARTBEAT,
    ImageSignals,
    SignalMap,
    is_complete,
)

#: These may come without Data Ready, so only Command Complete tells that their values are there.
_WITH_VALUES = (VIZ_GET_OUTPUTS, CALIBRATE)
_BUS_DELAY = 0.05  # Long enough for a changed output to reach the device and its answer to return.
_SHORT_WAIT = 1.0  # Seconds for a handshake that no result depends on.
_PROOF_WAIT = 2.0  # Seconds for the first acknowledge through outputs that may be the wrong ones.


class _Shown(NamedTuple):
    """The inputs that hold an answer."""

    status: int
    values: bytes


class ImageWire(HandshakeWire):
    """Runs one command at a time on the signals."""

    link: ImageLink
    signals_exposure = True
    counts_rounds = False
    place_options = "the address of the inputs and the layout"

    def __init__(self, link: ImageLink, version: Version, layout: Layout) -> None:
        super().__init__(version)
        self.link = link
        self._layout = layout
        signal_map = SignalMap(layout)
        self.commands = set(on_wire("image"))
        for signal, commands in OPTIONAL.items():
            if not signal_map.has(signal):
                self.commands.difference_update(commands)
        self._signals = ImageSignals(link, signal_map, self.notifications)
        self._codec = ImageCodec(signal_map, version)
        self._has_commanded = False  # Until then, all that the device does is for another program.
        self._before = _Shown(0, b"")  # What showed just before the last acknowledge.

    # The connection

    def begin(self, call: Call) -> None:
        super().begin(call)
        size = self._layout.output_size
        if found := self.link.read_back(size):
            self._signals.check_outputs(found)
            self._signals.rest(self.encode(STATUS, {}))  # The next connection looks for a command.
        else:
            self._signals.rest(bytes(size))
        # The device must see the trigger low, and we must see what it did with an earlier one.
        call.waiter.pause(_BUS_DELAY)
        bits = self.look(call)
        status = self._signals.status
        if status == NOT_ACKNOWLEDGED and not self._has_commanded:
            self.projects.note_half_fetched()
        is_busy = bits & (ACKNOWLEDGE | DATA_READY) or (status and not bits & COMPLETE)
        if is_busy and self.handshake.is_settled:
            self.handshake.note(Event.OTHER_AT_WORK)
        elif status and self.handshake.is_settled:
            # Another program may have used the device while we were away. On a slow bus, its last
            # trigger may not have shown its effect yet.
            self.handshake.note(Event.DOUBT)
        if self._signals.unproven_outputs:
            self._prove_outputs(call)
        self._finish_resets(call)

    def _prove_outputs(self, call: Call) -> None:
        """Raise the trigger for 901. Only its acknowledge can show that the device sees our bits.

        So at a wrong address, a few outputs are on for a moment, and no pose is ever written there.
        """
        signals = self._signals
        self.handshake.note(Event.DOUBT)  # Catching up will wait for the answer.
        for _ in call.polling(min(call.deadline, monotonic() + _PROOF_WAIT), self.poll_interval):
            if not self.look(call) & ACKNOWLEDGE:
                signals.set_trigger(True)
            elif signals.is_triggered:
                signals.unproven_outputs = None
                signals.set_trigger(False)
                return
        raise ProtocolError(
            f"The vision system behind {self.link.name} does not react to our outputs, so they may "
            "belong to another machine. They are set back to what they were. Check output_address= "
            "and the layout, that the PLC's program does not write these outputs, and that "
            "timeout= is at least 3 s."
        )

    def read_heartbeat(self, call: Call) -> tuple[int, bool]:
        self._signals.read()
        return self._signals.bits, self._signals.shows_a_status

    def is_heartbeat(self, before: int, now: int) -> bool:
        return before ^ now == HEARTBEAT

    def assume_in_step(self) -> None:
        super().assume_in_step()
        self._has_commanded = True

    def in_step(self) -> bool:
        self.link.read()  # It raises if the bus went down while we were idle.
        return True

    # One command

    def encode(self, command: int, fields: Fields) -> bytes:
        return self._codec.encode(command, fields)

    def exchange(self, request: Request, call: Call) -> Reply:
        reply = super().exchange(request, call)
        self._finish_resets(call)
        return reply

    def await_exposure(self, _: object, call: Call) -> None:
        self.heartbeat = Heartbeat()
        call.sent = True  # The trigger has gone out: a timeout is not worth another attempt.
        for _bits in self._watch(call, "Exposure Complete"):
            if self._signals.exposed:
                break
        self._finish_resets(call)

    def run(self, request: Request, call: Call) -> Reply:
        command = request.command
        self._prepare(request.payload, call)
        if command in PAGED:
            self.projects.check_fetch(request.source)
        if self._old_status_could_pass(request):
            self._change_status(call)
            self._prepare(request.payload, call)
        self._has_commanded = call.sent = True
        self._trigger(command, Event.COMMAND, call)
        has_complete_fallen = self._await_answer(command, call)
        status, taken = self._signals.status, self._signals.taken
        if command == STATUS and not has_complete_fallen and status == self._before.status:
            self._run_own_status(call)  # Its acknowledge shows that the first has been answered.
            return Reply(self._signals.status)
        if status in SUCCESS[command]:
            has_values = command in _WITH_VALUES or (command in PAGED and not taken)
            if has_values and not has_complete_fallen:
                self._await_all_values(call)
            return Reply(status, self._body(request, taken))
        if command in PAGED and taken and status != NOT_ACKNOWLEDGED:
            if status == PARTLY_PLANNED:
                return Reply(status, self._page(request, taken))
            raise ProtocolError(f"The page broke off with {status} after {len(taken)} poses.")
        return Reply(status)

    def _prepare(self, parameters: bytes, call: Call) -> None:
        """Set a command's parameters, and wait until the device can see a new trigger."""
        self._signals.set_parameters(parameters)
        for bits in self._watch(call, "end of the last handshake"):
            if not bits & (ACKNOWLEDGE | DATA_READY | EXPOSED):
                break

    def _old_status_could_pass(self, request: Request) -> bool:
        """Tell whether the answer that still shows could be taken for this command's."""
        command, shown = request.command, self._signals.status
        if command == STATUS or not self._signals.bits & COMPLETE:
            return False
        if command in PAGED:  # A page proves itself by Data Ready.
            return is_refusal(shown)
        if command == CALIBRATE and request.fields["state"] != BEGIN:  # It brings a new point.
            return False
        return shown in SUCCESS[command] or (is_refusal(shown) and shown not in NOTHING_LEFT)

    def _trigger(self, command: int, event: Event, call: Call) -> None:
        """Hold Trigger until it is acknowledged."""
        signals = self._signals
        self.handshake.note(event)
        signals.set_trigger(True)
        for _ in self.waiting(call, "acknowledge"):
            # Whatever shows before the acknowledge belongs to an earlier command.
            self._before = _Shown(signals.status, signals.values)
            signals.taken = []
            if command in STARTS:
                signals.exposed = False
            if self.look(call) & ACKNOWLEDGE:
                break
        self.handshake.note(Event.ACKNOWLEDGE)
        signals.set_trigger(False)

    def _await_answer(self, command: int, call: Call) -> bool:
        """Take the poses, wait for the answer, and tell whether Command Complete was seen low."""
        signals = self._signals
        has_fallen = not signals.bits & COMPLETE
        last = None
        for bits in self._watch(call, "result"):
            has_fallen = has_fallen or not bits & COMPLETE
            if not is_complete(bits):
                last = None
                continue
            if has_fallen:
                break
            shown = _Shown(signals.status, signals.values)
            if shown != last:
                last, since, is_steady = shown, monotonic(), False
            if not is_steady:
                is_steady = monotonic() > since + DWELL
                old_beat = bits & HEARTBEAT
            if self._is_ours(command, shown, is_steady, is_alive=bits & HEARTBEAT != old_beat):
                break
        self.handshake.note(Event.STATUS_CAME)
        return has_fallen

    def _is_ours(self, command: int, shown: _Shown, is_steady: bool, is_alive: bool) -> bool:
        """Judge an answer for which Command Complete was never seen low.

        It `is_steady` once it has stood for `DWELL`, and `is_alive` if the heartbeat has flipped
        since then: the inputs are fresh, and the device has had its time.
        """
        status, taken = shown.status, self._signals.taken
        is_new_status = status != self._before.status
        is_success = status in SUCCESS[command]
        count = self._signals.integer("send_pose_num")
        if command in PAGED and taken and (is_success or status == PARTLY_PLANNED):
            return len(taken) >= count
        if not is_success and not is_refusal(status):  # Another command's, unasked, or cleared.
            return is_new_status and is_alive
        if command == STATUS:  # An unchanged one is confirmed afterwards.
            return is_new_status or is_steady
        if not is_success:
            if not is_new_status:  # 901 has just said the same: the device is not ready.
                return is_alive and status not in NOTHING_LEFT
            return is_steady or status != PARTLY_PLANNED  # Poses may follow that one.
        if command in PAGED:  # An old page is never the answer. A new, empty one is.
            return shown != self._before and is_steady and count == 0
        if command in _WITH_VALUES:
            return shown != self._before and is_steady
        return is_new_status

    def _body(self, request: Request, taken: list[bytes]) -> object:
        if request.command in PAGED:
            return self._page(request, taken)
        if request.command == VIZ_GET_OUTPUTS:
            return self._codec.outputs(self._signals.inputs)
        if request.command == CALIBRATE:
            return self._codec.calibration_point(request, taken, self._signals.inputs)
        return None

    def _page(self, request: Request, taken: list[bytes]) -> Page:
        page = self._codec.page(request, taken, self._signals.inputs)
        return page._replace(done=self.page_ends.judge(request, len(page.points)))

    # The uses of 901. The device works in order, so it takes 901 only when all else is written.

    def _run_own_status(self, call: Call) -> None:
        self._prepare(self.encode(STATUS, {}), call)
        self._trigger(STATUS, Event.OWN_COMMAND, call)
        self._await_answer(STATUS, call)

    def _change_status(self, call: Call) -> None:
        """Have the device show the answer to 901 in place of its last one."""
        self._run_own_status(call)
        if answers_status(self._signals.status, stays=True):
            self.handshake.note(Event.ANSWERED)
        else:
            self.catch_up(call)

    def _await_all_values(self, call: Call) -> None:
        """Make sure that no value is still to follow its status."""
        had_values = any(self._signals.values)
        self._run_own_status(call)
        if had_values and not any(self._signals.values):
            raise ProtocolError(
                "The device kept Command Complete high, and then cleared the values of its answer. "
                "So it is not known which values it meant."
            )

    def catch_up(self, call: Call) -> None:
        until = monotonic() + min(_SHORT_WAIT, (call.deadline - monotonic()) / 2)
        for _ in call.polling(until, self.poll_interval):  # This drains an abandoned page.
            if is_complete(self.look(call)):
                break
        self.handshake.note(Event.DOUBT)
        for is_repeated in (False, True):
            self._run_own_status(call)
            halfway = (monotonic() + call.deadline) / 2
            for bits in self._watch(call, f"answer to {STATUS}, sent to get back in step,"):
                stays = monotonic() > halfway
                if is_complete(bits) and answers_status(self._signals.status, stays):
                    self.handshake.note(Event.ANSWERED)
                    return
                if is_complete(bits) and stays and not is_repeated:
                    break  # The acknowledge was a late one too, and 901 was never taken.

    # Polls

    def look(self, call: Call) -> int:
        try:
            bits = self._signals.poll()
        finally:  # A pose counts as taken even if the bus then fails under our acknowledge.
            if self._signals.taken and not self._has_commanded:
                self.projects.note_half_fetched()
        self.note_heartbeat(bits & HEARTBEAT)
        return bits

    def _watch(self, call: Call, what: str) -> Iterator[int]:
        """Yield control_output for each poll, and raise in the end that `what` did not come."""
        while True:  # Each step of a handshake starts the polling afresh, at its fastest.
            control = self._signals.control
            for _ in self.waiting(call, what):
                yield self.look(call)
                if self._signals.control != control and monotonic() < call.deadline:
                    break

    def _finish_resets(self, call: Call) -> None:
        """Wait until our resets have fallen: one that stayed high would wipe the next event."""
        for _ in call.polling(min(call.deadline, monotonic() + _SHORT_WAIT), self.poll_interval):
            if self._signals.is_resetting:
                self.look(call)
            if not self._signals.is_resetting:
                return
