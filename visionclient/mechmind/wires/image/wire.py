"""The handshake on the cyclic signals of PROFINET and EtherNet/IP."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import Enum, auto
from time import monotonic

from ...._core.call import Call
from ....errors import ProtocolError, Unsafe
from ....link.image import ImageLink
from ...commands import (
    CALIBRATE,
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
    NOT_ACKNOWLEDGED,
    STATUS_ANSWERS,
    HandshakeState,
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
    is_complete,
)

#: These may come without Data Ready, so only Command Complete tells that their values are there.
_WITH_VALUES = (VIZ_GET_OUTPUTS, CALIBRATE)
_BUS_DELAY = 0.05  # Long enough for a changed output to reach the device and its answer to return.
_SHORT_WAIT = 1.0  # Seconds for a handshake that no result depends on.


class ResultOrigin(Enum):
    """Who asked for the result that the device holds."""

    #: This client has sent no command yet, so all that the device does is for an earlier program.
    EARLIER_PROGRAM = auto()
    #: That program may have fetched the first poses, so only the rest would come.
    HALF_FETCHED = auto()
    THIS_CLIENT = auto()


class ImageWire(HandshakeWire):
    """Runs one command at a time on the signals."""

    link: ImageLink
    signals_exposure = True

    def __init__(
        self, link: ImageLink, version: Version, layout: Layout, page_size: int | None
    ) -> None:
        super().__init__(version, page_size, link.journal)
        self.link = link
        lacking = {n for name, needs in OPTIONAL.items() if not layout._has(name) for n in needs}
        self.commands = on_wire("image") - lacking
        self._signals = ImageSignals(link, layout, self.notifications)
        self._codec = ImageCodec(layout, version, link.journal)
        self._origin = ResultOrigin.EARLIER_PROGRAM

    def begin(self, call: Call) -> None:
        super().begin(call)
        self._signals.rest()
        # The device must see the trigger low, and we must see what it did with an earlier one.
        call.token.pause(_BUS_DELAY)
        bits, status = self.look(call), self._signals.status
        if self._origin is ResultOrigin.EARLIER_PROGRAM and status == NOT_ACKNOWLEDGED:
            self._origin = ResultOrigin.HALF_FETCHED
        is_busy = bits & (ACKNOWLEDGE | DATA_READY) or (status and not bits & COMPLETE)
        if is_busy and self.state.is_settled:
            self.state = HandshakeState.FOREIGN
        elif status and self.state is HandshakeState.NEW and self.steps.notices_others:
            # On a slow bus, an earlier program's last trigger may not have shown its effect yet.
            self.state = HandshakeState.UNSURE
        self._finish_resets(call)

    def assume_in_step(self) -> None:
        super().assume_in_step()
        self._origin = ResultOrigin.THIS_CLIENT

    def in_step(self) -> bool:
        self.link.read()  # It raises if the bus went down while we were idle.
        return True

    def encode(self, command: int, fields: Fields) -> bytes:
        return self._codec.encode(command, fields)

    def look(self, call: Call) -> int:
        try:
            bits = self._signals.poll()
        finally:  # A pose counts as taken even if the bus then fails under our acknowledge.
            if self._origin is ResultOrigin.EARLIER_PROGRAM and self._signals.taken:
                self._origin = ResultOrigin.HALF_FETCHED
        self.note_heartbeat(bits & HEARTBEAT)
        return bits

    def exchange(self, request: Request, call: Call) -> Reply:
        reply = super().exchange(request, call)
        if request.command in STARTS and reply.status in SUCCESS[request.command]:
            self._origin = ResultOrigin.THIS_CLIENT
        self._finish_resets(call)
        return reply

    def await_exposure(self, _: object, call: Call) -> None:
        """Wait until the camera has taken the image of the last trigger."""
        self.heartbeat = Heartbeat()
        call.sent = True  # The trigger has gone out: a timeout is not worth another attempt.
        self._until(lambda bits: self._signals.exposed, call, "Exposure Complete")
        self._finish_resets(call)

    def catch_up(self, call: Call) -> None:
        until = monotonic() + min(_SHORT_WAIT, (call.deadline - monotonic()) / 2)
        for _ in call.polling(until, self.poll_interval):  # This drains an abandoned page.
            if is_complete(self.look(call)):
                break
        self._run_own_status(call)
        self.state = HandshakeState.IDLE

    def run(self, request: Request, call: Call) -> Reply:
        command = request.command
        self._prepare(request.payload, call)
        if command in PAGED and self._origin is ResultOrigin.HALF_FETCHED:
            raise Unsafe(
                "An earlier program may have left a result half fetched, so that only its tail "
                "would come. Trigger or start the project again."
            )
        if self._origin is ResultOrigin.EARLIER_PROGRAM:
            self._origin = ResultOrigin.THIS_CLIENT
        call.sent = True
        status, taken = self._command(command, call), self._signals.taken
        if status in SUCCESS[command]:
            return Reply(status, self._body(request))
        if command in PAGED and taken and status != NOT_ACKNOWLEDGED:
            if status == PARTLY_PLANNED:
                return Reply(status, self._page(request))
            raise ProtocolError(f"The page broke off with {status} after {len(taken)} poses.")
        return Reply(status)

    def _run_own_status(self, call: Call, again: bool = True) -> None:
        """Run 901 for the handshake's own sake, and pass over every answer before its own."""
        self._prepare(self.encode(STATUS, {}), call)
        self._command(STATUS, call)
        halfway = (monotonic() + call.deadline) / 2
        for bits in self._watch(call, f"answer to {STATUS}, sent to get back in step,"):
            stays = monotonic() > halfway
            if is_complete(bits) and answers_status(self._signals.status, stays):
                break
            if is_complete(bits) and stays and again:  # The acknowledge was a late one too.
                return self._run_own_status(call, again=False)

    def _prepare(self, parameters: bytes, call: Call) -> None:
        """Set a command's parameters, and wait until the device can see a new trigger."""
        self._signals.set_parameters(parameters)
        busy = ACKNOWLEDGE | DATA_READY | EXPOSED
        self._until(lambda bits: not bits & busy, call, "end of the last handshake")

    def _command(self, command: int, call: Call) -> int:
        """Trigger the prepared command, take its poses if it has any, and return its status."""
        signals = self._signals
        before = self._trigger(command, call)
        if signals.integer("control_output") & COMPLETE:
            self._outwait_last_complete(command, before, call)
        if not is_complete(signals.integer("control_output")):
            self._until(is_complete, call, "result")
        self.state = HandshakeState.UNSURE
        return signals.status

    def _trigger(self, command: int, call: Call) -> list[bytes]:
        """Hold Trigger until it is acknowledged, and return the result that stood until then."""
        signals = self._signals
        self.state = HandshakeState.TRIGGERED
        signals.set_trigger(True)
        for _ in self.waiting(call, "acknowledge"):
            # Whatever shows before the acknowledge belongs to an earlier command.
            before, signals.taken = signals.result(), []
            signals.exposed &= command not in STARTS
            if self.look(call) & ACKNOWLEDGE:
                break
        self.state = HandshakeState.WORKING
        signals.set_trigger(False)
        return before

    def _outwait_last_complete(self, command: int, before: list[bytes], call: Call) -> None:
        """Return once Command Complete falls, or is shown to be this command's.

        It is high at the acknowledge if the device is slow to lower it, and also if the device
        answered between two of our polls.
        """
        last: object = None
        for bits in self._watch(call, "result"):
            if not bits & COMPLETE:
                return
            now, result, beat = monotonic(), self._signals.result(), bits & HEARTBEAT
            if (is_complete(bits), result) != last:
                last, since, steady, old_beat = (is_complete(bits), result), now, False, beat
            if not steady:
                steady, old_beat = now > since + DWELL, beat
            if is_complete(bits) and self._is_ours(
                command, result != before, steady, beat != old_beat
            ):
                return

    def _is_ours(self, command: int, changed: bool, steady: bool, alive: bool) -> bool:
        """Judge a result for which Command Complete was never seen low.

        It is `steady` once it has stood for `DWELL`, and `alive` if the heartbeat has flipped since
        then: the inputs are fresh, and the device has had its time.
        """
        status, count = self._signals.status, self._signals.integer("send_pose_num")
        good = status in (STATUS_ANSWERS if command == STATUS else SUCCESS[command])
        if command in PAGED and (good or status == PARTLY_PLANNED) and self._signals.taken:
            return len(self._signals.taken) >= count
        if good and command in PAGED:  # An old page is never the answer; a new, empty one is.
            return changed and steady and not count
        if good and command in _WITH_VALUES:  # A calibration never gives the same point twice.
            return steady if changed else alive and command != CALIBRATE
        if not (good or is_refusal(status)):  # Another command's, unasked, or only cleared.
            return changed and alive
        if not changed:
            return alive
        return steady or status != PARTLY_PLANNED  # Poses may follow that one.

    def _body(self, request: Request) -> object:
        signals = self._signals
        if request.command in PAGED:
            return self._page(request)
        if request.command == VIZ_GET_OUTPUTS:
            return self._codec.outputs(signals.inputs)
        if request.command == CALIBRATE:
            return self._codec.calibration_point(request, signals.taken, signals.inputs)
        return None

    def _page(self, request: Request) -> Page:
        page = self._codec.page(request, self._signals.taken, self._signals.inputs)
        return page._replace(done=self.page_ends.judge(request, len(page.points)))

    def _finish_resets(self, call: Call) -> None:
        """Wait until our resets have fallen: one that stayed high would wipe the next event."""
        for _ in call.polling(min(call.deadline, monotonic() + _SHORT_WAIT), self.poll_interval):
            if self._signals.is_resetting:
                self.look(call)
            if not self._signals.is_resetting:
                return

    def _watch(self, call: Call, what: str) -> Iterator[int]:
        """Yield control_output for each poll, and raise in the end that `what` did not come."""
        while True:  # Each step of a handshake starts the polling afresh, at its fastest.
            control = self._signals.control
            for _ in self.waiting(call, what):
                yield self.look(call)
                if self._signals.control != control and monotonic() < call.deadline:
                    break

    def _until(self, condition: Callable[[int], object], call: Call, what: str) -> None:
        next(filter(condition, self._watch(call, what)))
