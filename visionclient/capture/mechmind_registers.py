"""Mech-Mind's register map over Modbus TCP, S7 and Mitsubishi MC.

A command begins where the trigger rises. Its result is what has been seen of the result's registers
when the controller wipes the status or raises the trigger again.

If the map lies in a PLC, the vision system polls it. A capture of that traffic shows the same
handshake from the other side: the commands are read, and the results are written.
"""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence

import attrs

from ..geometry import Joints, Pose
from ..mechmind import commands, statuses
from ..mechmind.commands import COMMANDS
from ..mechmind.versions import VERSIONS, parse_version
from ..mechmind.wires.base import Fields, Request
from ..mechmind.wires.registers import register_map
from ..mechmind.wires.registers.register_map import FLOAT_ORDERS, MARK, REGISTERS, ROOM, FloatOrder
from . import mechmind, melsec, modbus, s7
from .facts import KnownFacts
from .mechmind_conduct import MechMindConduct
from .packets import Endpoint
from .register_block import RESULTS, Block, MapFinder, Place, words
from .results import CapturedMessage
from .transcript import (
    NO_REPLY,
    NOT_CAPTURED,
    NOT_KNOWN,
    QUIET,
    UNREADABLE,
    Follower,
    Settings,
    Transcript,
    cannot_send,
    milliseconds,
    refused,
    with_finding,
)
from .transfers import Transfer

Pieces = list[tuple[int, bytes]]

_NEWEST = parse_version(".".join(map(str, max(VERSIONS))))
_SMALLEST = 1e-3  # In mm or degrees. The wrong float order often gives numbers far below this.
_LONG_WAIT = 2.0  # Seconds for which a written command may wait behind a high trigger.
#: A program that has lost step sends these, whatever it has written or triggered before.
_FOR_RECOVERY = (commands.STATUS, commands.CLEAR, commands.VIZ_STOP)


@attrs.define
class _Command:
    """A command that has been written. `result` has the registers seen since its status."""

    time: float
    parameters: Block
    status_before: int | None
    is_triggered: bool
    is_acknowledged: bool = False
    #: Whether the controller has read the acknowledge or the status since the trigger.
    was_watched: bool = False
    #: Whether the judge has said that it waits behind a trigger that is still high.
    is_stuck: bool = False
    status: int = 0
    answered: float = 0.0
    result: Block = attrs.Factory(Block)
    flag: int | None = None

    @property
    def number(self) -> int | None:
        return self.parameters.word("command")


class RegisterTranscript(Transcript):
    """Stays empty for a device that answers no command as Mech-Mind does."""

    vendor = "Mech-Mind"
    wire: commands.WireName
    #: The float order that the wire prescribes, or None if it is a setting of the device.
    fixed_order: FloatOrder | None = None

    def __init__(self, controller: str, device: Endpoint, limit: int | None) -> None:
        super().__init__(controller, device, limit)
        #: Where the map lies. It is set beforehand if the user has said so.
        self.place: Place | None = None
        self._finder: MapFinder | None = None
        self._conduct = MechMindConduct(self)
        self._is_vision_side = False
        self._last_read: tuple[float, Pieces] = 0.0, []
        self._last_problem = ""
        self._parameters = Block()
        self._uses_trigger = False
        self._command: _Command | None = None
        self._untriggered: _Command | None = None
        #: The first command that another has replaced while the trigger was low.
        self._replaced: _Command | None = None
        self._status: int | None = None
        self._notification = 0
        self._orders: list[FloatOrder] = [self.fixed_order] if self.fixed_order else [*FLOAT_ORDERS]
        self._votes: Counter[FloatOrder] = Counter()
        #: The command with its project, the number of points and the flag, after a page.
        self._last_page: tuple[object, int, int | None] | None = None
        self._page_size = 0
        self._flag_marks_the_end: bool | None = None

    @abstractmethod
    def _options(self, place: Place) -> Settings:
        """Return the options that say where the map lies."""

    def learn(self, facts: KnownFacts) -> None:
        self.place = facts.place

    def describe(self) -> tuple[str, Settings]:
        options = self._options(self.place) if self.place else {}
        settings: Settings = {"format": self.wire, **options}
        if self.fixed_order is None:
            settings["float_order"] = " or ".join(self._orders) if self._votes else NOT_KNOWN
            if len(self._orders) == 1:
                options["float_order"] = self._orders[0]
        settings["page_size"] = self._page_size or NOT_KNOWN
        versions = {None: NOT_KNOWN, True: "2.1.2 or later", False: "before 2.1.2"}
        settings["version"] = versions[self._flag_marks_the_end]
        if self._is_vision_side:
            settings["seen_from"] = "the vision system, which polls the PLC"
        return self.url(f"mechmind+{self.wire}", options), settings

    def cut_off(self) -> None:
        if self._command and self._command.status:
            self._finish(NO_REPLY)
        self._conduct.cut_off()

    def transfer(self, transfer: Transfer) -> None:
        """Follow the handshake through one request and its reply."""
        if self.place:
            self._follow(transfer, self.place)
            return
        self._finder = self._finder or MapFinder(any_base=self.wire == "melsec")
        self._finder.hold(transfer)
        self.place = self._finder.look(transfer)
        if self.place is None:
            return
        if self._finder.has_dropped:
            self.saw_everything = False
            self.caveats.append(
                f"The {self.protocol} traffic long before the first answered command is not shown."
            )
        while self._finder.held:
            if held := self._finder.held.popleft():
                self._follow(held, self.place)
            else:
                self.interrupt()

    def interrupt(self) -> None:
        """A trigger may be lost, so later reads must not pass for this command's result."""
        if self.place is None:
            self.saw_everything = False
            if self._finder:
                self._finder.hold(None)
            return
        self._finish(NOT_CAPTURED)
        self._conduct.lose_track()
        self._parameters = Block()
        self._status = self._last_page = self._untriggered = self._replaced = None

    def settle(self, now: float) -> None:
        command = self._command
        if command is None or command.status in (0, command.status_before):
            return
        row = COMMANDS.get(command.number or 0)
        has_data = command.number == commands.VIZ_GET_OUTPUTS or (row and row.paging)
        waits_for_data = has_data and statuses.is_success(command.status)
        if waits_for_data and (self._poses(command) or self._outputs(command)) is None:
            return
        if now > command.answered + 2 * QUIET:
            self._finish(NO_REPLY)

    def finish(self) -> None:
        self._finish(NO_REPLY if self.has_ended else NOT_CAPTURED)
        # A program that knows the handshake may write its next command long before the trigger.
        never_run = self._untriggered
        if not self._uses_trigger:
            never_run = self._replaced or self._untriggered
        elif not self._flag(self._parameters, "trigger"):
            never_run = None
        if never_run and self.has_ended:
            self._fail_untriggered(never_run)
        self._conduct.finish()

    def _flag(self, block: Block, name: str) -> int | None:
        """Return the trigger, its acknowledge, or the flag of a page."""
        return block.word(name)

    def _follow(self, transfer: Transfer, place: Place) -> None:
        written = place.part_of(transfer.written)
        read = place.part_of(transfer.read)
        self._report_problem(transfer, written)
        if transfer.fault and written:
            self.interrupt()
        if transfer.fault or transfer.refusal:
            return
        if written and not self._is_vision_side and self.fixed_order:
            # Only the vision system begins a write at its acknowledge or its heartbeat.
            own = (RESULTS, 2 * REGISTERS["heartbeat"][0])
            if any(offset in own and len(data) <= 2 for offset, data in written):
                self._is_vision_side = True
                self._take_parameters(*self._last_read)
        if self._is_vision_side:
            self._take_parameters(transfer.answered, read)
            self._take_results(transfer.asked, written)
            self._notification = 0  # It writes each notification once.
            return
        self._take_parameters(transfer.asked, written)
        wipes_status = Block(written).word("status") is not None
        if wipes_status and self._command and self._command.status:
            self._finish(NO_REPLY)
        if read:
            seen = Block(read)
            if seen.field("command") is not None:
                self._last_read = transfer.answered, read
            if self._flag(seen, "trigger") == 0:  # A restart has cleared it.
                self._parameters.store([(0, bytes(2))])
            self._take_results(transfer.answered, read)

    def _report_problem(self, transfer: Transfer, written: Pieces) -> None:
        message = CapturedMessage(transfer.asked, "", transfer.shown)
        # The manual does not allow writes to the result, so the client expects their refusal.
        is_expected = bool(written) and all(offset >= RESULTS for offset, _ in written)
        if transfer.fault:
            message = attrs.evolve(message, meaning=UNREADABLE, finding=refused(transfer.fault))
        elif transfer.refusal and not is_expected:
            finding = refused(f"It is {transfer.refusal}.")
            message = attrs.evolve(message, meaning="the request was refused", finding=finding)
        elif transfer.unusual:
            message = attrs.evolve(message, finding=cannot_send(transfer.unusual))
        else:
            return
        problem = message.request + message.finding
        if problem != self._last_problem:  # A poll that fails is shown once.
            self.add(message)
        self._last_problem = problem

    def _take_parameters(self, time: float, pieces: Pieces) -> None:
        pieces = [(offset, data[: RESULTS - offset]) for offset, data in pieces if offset < RESULTS]
        if not pieces:
            return
        was_high = self._flag(self._parameters, "trigger")
        number_before = self._parameters.word("command")
        self._parameters.store(pieces)
        number = Block(pieces).word("command")
        if self._flag(self._parameters, "trigger") and not was_high:
            self._trigger(time)
        elif number is not None:
            is_answered_bare = self._command is not None and not self._command.is_triggered
            # A command that the first poll finds may be an old one.
            is_old = self._is_vision_side and number_before is None
            if (number != number_before or is_answered_bare) and not is_old:
                self._written_without_trigger(time, number)

    def _trigger(self, time: float) -> None:
        last = self._command
        if last and not last.is_triggered:  # Its status was an old one.
            last = self._command = None
        self._finish(NO_REPLY)
        self._uses_trigger = True
        self._untriggered = None
        self._command = _Command(time, self._parameters.copy(), self._status, is_triggered=True)
        if last is None or last.status or self._command.number in _FOR_RECOVERY:
            return
        message = self._message(self._command)[0]
        rule = "not_waited"
        advice = "Wait for each command's status, or its answer can pass for the next one's."
        if last.was_watched and not self._is_vision_side:
            reason = f"The program had not seen the status of {last.number} when it sent this."
            self.note(message, rule, f"{reason} {advice}")
        else:
            reason = f"This command was triggered before {last.number} was answered."
            self.fail(message, rule, f"{reason} {advice}")

    def _written_without_trigger(self, time: float, number: int) -> None:
        last = self._untriggered
        if last and last.was_watched and number and number not in _FOR_RECOVERY:
            if self._command and self._command.status:
                self._finish(NO_REPLY)
            if self._flag(last.parameters, "trigger") and self._flag(self._parameters, "trigger"):
                self._fail_untriggered(last)
            else:  # A PLC may hold one command ready, and then need another.
                self._replaced = self._replaced or last
                self.note(
                    self._message(last)[0],
                    "no_edge",
                    "This command was written and then replaced, with no trigger in between, so it "
                    "was not run. If it was meant to run, raise the trigger for it.",
                )
        if self._command and not self._command.is_triggered:
            self._finish(NO_REPLY)
        self._untriggered = None
        if number in COMMANDS:
            parameters = self._parameters.copy()
            self._untriggered = _Command(time, parameters, self._status, is_triggered=False)

    def _fail_untriggered(self, command: _Command) -> None:
        message = self._message(command)[0]
        self.add(attrs.evolve(message, meaning="the trigger did not rise, so it was not run"))
        self.fail(
            message,
            "no_edge",
            "This command was written, but the trigger did not go from 0 to 1. The device does not "
            "run it, and still shows the last status. Lower the trigger after each acknowledge, "
            "and raise it for each command.",
        )

    def _note_if_stuck(self, command: _Command, time: float) -> None:
        """A program that waits for ever never replaces its command, and never ends."""
        is_high = self._flag(self._parameters, "trigger")
        if is_high and time > command.time + _LONG_WAIT and not command.is_stuck:
            command.is_stuck = True
            self.note(
                self._message(command)[0],
                "no_edge",
                "This command has not been run, because the trigger is still high from the last "
                "one. Lower the trigger after each acknowledge, and raise it for each command.",
            )

    def _take_results(self, time: float, pieces: Pieces) -> None:
        seen = Block(pieces)
        status = seen.word("status")
        acknowledge = self._flag(seen, "acknowledge")
        notification = seen.word("notify")
        if notification is not None:
            if notification not in (0, self._notification):
                self.add(mechmind.notification(time, notification))
            self._notification = notification
        if status is not None:
            self._status = status
        if status is not None and (bare := self._untriggered):
            bare.was_watched = True
            self._note_if_stuck(bare, time)
            if not self._uses_trigger and status and bare.status_before not in (None, status):
                self._command = bare
                self._untriggered = None
        command = self._command
        if command is None:
            return
        if status is not None or acknowledge is not None:
            command.was_watched = True
        if acknowledge:
            command.is_acknowledged = True
        if status and status != command.status and self._is_answer(command, status):
            command.status = status
            command.answered = time
            if not self._is_vision_side:  # What was read before the status may be old.
                command.result = Block()
                command.flag = None
        if command.status or self._is_vision_side:
            command.result.store(pieces)
            if seen.field("flag") != MARK and command.flag != 1:
                flag = self._flag(seen, "flag")
                command.flag = command.flag if flag is None else flag

    def _is_answer(self, command: _Command, status: int) -> bool:
        """Until the device has answered, the register still holds the last command's status."""
        if self._is_vision_side or status != command.status_before:
            return True
        row = COMMANDS.get(command.number or 0)
        is_of_another = row and statuses.is_success(status) and status not in row.success
        return command.is_acknowledged and not is_of_another

    def _finish(self, unanswered: str) -> None:
        command, self._command = self._command, None
        if command is None:
            return
        self._last_problem = ""
        is_old = command.status == command.status_before and not command.result.field("poses", 1)
        if is_old and unanswered == NOT_CAPTURED and not self._is_vision_side:
            command.status = 0  # The new status may have come after the cut.
        message, request = self._message(command)
        if command.number is None:
            self.add(attrs.evolve(message, meaning=NOT_CAPTURED))
            self._conduct.lose_track()
            return
        if request is None:
            finding = cannot_send(f"it has no command {command.number} on {self.protocol}")
            self.add(attrs.evolve(message, status=command.status or None, finding=finding))
            if command.status == 3001:
                self._conduct.malformed(message)
            return
        trigger = self._flag(command.parameters, "trigger")
        if trigger != 1:
            theirs = f"wrote {trigger}" if trigger else "did not raise it"
            finding = f"Our client would write 1 to the trigger; this one {theirs}."
            message = with_finding(message, finding)
        points = None
        if command.status:
            took = milliseconds(command.time, command.answered)
            message = attrs.evolve(message, ms=took, reply=f"status {command.status}")
            message, points = self._with_result(message, request, command)
        else:
            message = attrs.evolve(message, meaning=unanswered)
        self.add(message)
        if not command.is_triggered:
            reason = "The device has answered without a trigger. The vendor's handshake has one."
            self.note(message, "no_edge", reason)
        self._conduct.command(message, request, points)

    def _message(self, command: _Command) -> tuple[CapturedMessage, Request | None]:
        """Return the command as TCP would write it, and as our client holds it if it has it."""
        number = command.number
        shown = "" if number is None else str(number)
        if number is None or number not in commands.on_wire(self.wire):
            return CapturedMessage(command.time, shown, shown), None
        fields: Fields = {}
        for entry in COMMANDS[number].fields:
            name, _, count = entry.partition(":")
            poses = commands.POSE_TYPES.get(number, {}).get(fields.get("pose_type", 0), ())
            if name in ("joints", "flange") and name not in poses:
                continue
            data = command.parameters.field(register_map.RENAMED.get((number, name), name))
            if data is None:  # The controller wrote it before the capture began, or never.
                shown += "" if name in ("sections", "flange") else ",?"
            elif not count:
                (fields[name],) = words(data)
                shown += f",{fields[name]}"
            elif values := self._floats(data):
                fields[name] = tuple(values)
                shown += "".join(f",{value:.7g}" for value in values)
            else:
                shown += f",{data.hex()}"
        return CapturedMessage(command.time, str(number), shown), Request.of(number, fields)

    def _with_result(
        self, message: CapturedMessage, request: Request, command: _Command
    ) -> tuple[CapturedMessage, mechmind.Points | None]:
        message = mechmind.with_status(message, request, command.status, _NEWEST)
        previous, self._last_page = self._last_page, None
        row = COMMANDS[request.command]
        if command.status not in row.success or not row.paging:
            if statuses.is_known(command.status):
                self.understood(message.command)
            outputs = self._outputs(command)
            if command.status in row.success and outputs:
                message = mechmind.with_values(message, list(words(outputs)))
            return message, None

        count = command.result.word("points")
        data = self._poses(command)
        is_counted = count is not None and command.result.field("points") != MARK
        if is_counted and not 0 <= (count or 0) <= ROOM:
            self.not_understood(message.command)
            reason = f"The page has {count} points; there is room for {ROOM}."
            return with_finding(message, refused(reason)), None
        if count is None or data is None:
            unread = "the capture does not show all the poses being read"
            self.understood("status")
            return attrs.evolve(message, value=unread), None
        values = self._floats(data)
        if values is None:
            self.not_understood(message.command)
            reason = "The page holds numbers that no pose has. Check offsets= and the float order."
            return with_finding(message, refused(reason)), None

        self.understood(message.command)
        kind = Joints if request.joints else Pose
        is_path = request.command != commands.GET_TARGETS
        points = mechmind.Points(
            poses=tuple(kind(*values[at : at + 6]) for at in range(0, len(values), 6)),
            labels=words(command.result.field("labels", count) or b""),
            pick=max(0, command.result.word("pick") or 0) if is_path else 0,
            more=True if command.flag == 0 else None,  # A flag of 1 has two meanings.
        )
        fetch = request.command, request.fields.get("project")
        self._last_page = fetch, count, command.flag
        if previous and previous[0] == fetch and count:  # Then the last page was a full one.
            self._page_size = max(self._page_size, previous[1])
            if previous[2] in (0, 1):
                self._flag_marks_the_end = previous[2] == 0
        return mechmind.with_points(message, points), points

    def _poses(self, command: _Command) -> bytes | None:
        """Return the bytes of a page's poses, if all of them have been seen."""
        count = command.result.word("points")
        if count is None or not 0 <= count <= ROOM:
            return None
        data = command.result.field("poses", 12 * count)
        return None if data is None or MARK * 2 in data else data

    def _outputs(self, command: _Command) -> bytes | None:
        if command.number != commands.VIZ_GET_OUTPUTS:
            return None
        return command.result.field("outputs")

    def _floats(self, data: bytes) -> Sequence[float] | None:
        """Read floats in the likeliest order, or return None if they make sense in none."""
        readings = register_map.sensible_orders(data)
        possible = [order for order in self._orders if order in readings]
        if not possible:
            return None
        self._orders = possible
        if any(data):
            for order in possible:
                self._votes[order] += sum(1 for value in readings[order] if abs(value) >= _SMALLEST)
        return readings[max(possible, key=lambda order: self._votes[order])]


class ModbusTranscript(RegisterTranscript):
    """The vision system holds the map itself."""

    wire = "modbus"
    protocol = "Modbus TCP"
    recognises = staticmethod(modbus.is_exchange)

    def _follower(self, from_start: bool) -> Follower:
        return modbus.ModbusFollower(self, from_start)

    def _options(self, place: Place) -> Settings:
        return {} if place.space is None else {"unit": place.space}


class MelsecTranscript(RegisterTranscript):
    """The map lies in the D registers of a Mitsubishi PLC."""

    wire = "melsec"
    protocol = "Mitsubishi MC"
    fixed_order = "CDAB"
    recognises = staticmethod(melsec.is_exchange)

    def _follower(self, from_start: bool) -> Follower:
        return melsec.MelsecFollower(self, from_start)

    def _options(self, place: Place) -> Settings:
        return {"base": place.base}


class S7Transcript(RegisterTranscript):
    """The map lies in a data block of a Siemens PLC."""

    wire = "s7"
    protocol = "S7"
    fixed_order = "ABCD"
    recognises = staticmethod(s7.is_exchange)

    def __init__(self, controller: str, device: Endpoint, limit: int | None) -> None:
        super().__init__(controller, device, limit)
        self._rack_and_slot: dict[str, int] = {}
        self._outputs_offset: int | None = None

    def describe(self) -> tuple[str, Settings]:
        url, settings = super().describe()
        if self._outputs_offset is not None:
            settings["outputs_at_byte"] = self._outputs_offset
        return url, settings

    def _follower(self, from_start: bool) -> Follower:
        return s7.S7Follower(self, from_start, self._rack_and_slot)

    def _options(self, place: Place) -> Settings:
        return {} if place.space is None else {"db": place.space, **self._rack_and_slot}

    def _flag(self, block: Block, name: str) -> int | None:
        return block.s7_flag(name)

    def _outputs(self, command: _Command) -> bytes | None:
        """The outputs lie at one of two offsets. They are shown if only one has been filled."""
        if command.number != commands.VIZ_GET_OUTPUTS:
            return None
        first, size = REGISTERS["outputs"]
        filled = {}
        for offset in (2 * first, register_map.S7_MANUAL_OUTPUTS):
            data = command.result.at(offset, 2 * size)
            if data is not None and words(MARK)[0] not in words(data):
                filled[offset] = data
        if len(filled) != 1:
            return None
        self._outputs_offset, data = filled.popitem()
        return data
