"""Single commands and whole results, on any wire: status codes, triggers, fetches and checks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any

from .._core.call import Call
from .._core.session import Session
from .._values import arguments
from .._values.status import Status
from ..errors import (
    Busy,
    LinkError,
    NothingFound,
    OutOfBounds,
    ProtocolError,
    StatusError,
    Unsupported,
    warn_unchecked,
)
from ..geometry import Limits, Numbers
from . import commands, statuses
from .commands import COMMANDS, PARTLY_PLANNED, READY_WITH_FLAGS, STARTS, SUCCESS
from .paging import HeldResult, PageCollector, warn_not_triggered
from .position import pose_fields
from .results import Outputs, Path, Target, Targets, Waypoint
from .settings import WITH_SETTINGS, ProjectSettings
from .wires.base import OUTPUTS, Fields, Reply, Request, Wire
from .zero_poses import ZeroPoseGuard

_MAX_NOTIFICATIONS = 16  # Asked for in a row, so that a talkative project cannot hold up a fetch.
_SPEEDS = frozenset(range(1, 101))  # In percent.
_FROM_VERSION_2 = frozenset(number for number in COMMANDS if COMMANDS[number].since >= (2, 0))
_TOOL_ID = attrgetter("tool_id")
_OUTPUT_VALUES = range(-1, 1000)  # -1 is an unused place.
_EMPTY = Status(NothingFound, "the result is empty", "Refill the bin, or check the project.")


class _RobotFailed(Exception):
    """Carries an exception from the user's robot past the session's retries."""


class Driver:
    """What the client, its projects and Mech-Viz share."""

    def __init__(self, wire: Wire, session: Session, limits: Limits | None) -> None:
        self.wire = wire
        self.session = session
        self.limits = limits
        #: What the device holds for each source: a project's ID, or `VIZ`.
        self.held: defaultdict[int, HeldResult] = defaultdict(HeldResult)
        #: Whether the last 101 or 201 that was attempted is known to have succeeded.
        self.last_trigger_ran = False
        self._zeros = ZeroPoseGuard()
        # An adapter, which has no 103, is sent the recipe with each request.
        self._settings = ProjectSettings() if commands.SWITCH_RECIPE in wire.commands else None
        self._may_send_speeds = not wire.version.given  # Until the device shows that it is 2.x.
        #: `request` for a command of whole numbers alone, which a cell sends in every cycle.
        self.constant = lru_cache(256)(lambda command, **fields: self.request(command, fields))

    def request(self, command: int, fields: Fields) -> Request:
        """Check and encode a command. A workflow does so for all of its own before it sends one."""
        self.require(command)
        return Request.of(command, fields, self.wire.encode(command, fields))

    def require(self, command: int) -> None:
        """Raise `Unsupported` unless this wire and version have `command`."""
        wire = self.wire
        if command not in wire.commands:
            raise Unsupported(
                f"{wire.scheme} has no command {command} ({COMMANDS[command].name}). "
                "docs/mechmind-commands.md lists the protocols that have it."
            )
        if wire.version.number < (since := COMMANDS[command].since):
            first = ".".join(map(str, since))
            raise Unsupported(f"Command {command} needs version {first} or later. Check version=.")

    def position_fields(
        self, command: int, joints: Numbers | None, flange: Numbers | None
    ) -> Fields:
        """Return the robot's position for 100 or 200, which send zeros for what is left out."""
        self.require(command)
        half = (joints is None) != (flange is None)
        gantry = command == commands.TRIGGER_AND_GET and joints is None
        is_adapter = commands.TRIGGER not in self.wire.commands  # It checks for itself.
        if half and not gantry and not is_adapter:
            raise ValueError(f"command {command} needs both joints and flange, or neither")
        return pose_fields(joints, flange)

    def ask(self, request: Request, *, may_end: bool = False) -> Reply:
        """Run one command and return its reply. Of the refusals, only `Busy` is raised.

        `may_end` says that "nothing left" would be the normal end of a result, and no failure.
        """
        command = request.command
        exchange = partial(self._exchange, may_end=True) if may_end else self._exchange
        reply = self.session.call(command, exchange, request, COMMANDS[command].read_only)
        self._zeros.check_reply(request, reply.body)  # The reply was whole, so the link is kept.
        if self._settings and command in WITH_SETTINGS and reply.status in SUCCESS[command]:
            self._settings.note(request, self.wire.breaks)
        if reply.status == READY_WITH_FLAGS or command in _FROM_VERSION_2:
            self._may_send_speeds &= reply.status not in SUCCESS[command]
        return reply

    def run(self, request: Request) -> Any:
        """Run one command and return its body, or raise what its status stands for."""
        reply = self.ask(request)
        if reply.status not in SUCCESS[request.command]:
            raise self.refusal(request, reply.status)
        return reply.body

    def refusal(self, request: Request, status: int) -> StatusError:
        """Return the error for `status`."""
        return statuses.refusal(status, self.wire.version, request.command, request.fields)

    def trigger(
        self, source: int, request: Request, renew: Callable[[], Request] | None = None
    ) -> int:
        """Start a new result, and return its number. Call this and the fetches in a sequence.

        `renew` gives the request with the robot's position of the moment, for each attempt.
        """
        held, reply = self.held[source], None
        self.last_trigger_ran = False
        try:
            reply = self._ask_renewed(request.command, renew) if renew else self.ask(request)
            if reply.status not in SUCCESS[request.command]:
                raise self.refusal(request, reply.status)
        except BaseException as error:
            if _may_have_run(error, reply):
                held.replace(for_certain=False)
            raise
        held.replace(for_certain=True)
        self.last_trigger_ran = True
        self.keep_notifications()
        return held.number

    def keep_notifications(self) -> None:
        """Take the device's messages if the caller reads them: a fetch may outlast their 3 s."""
        wire = self.wire
        if wire.must_keep_notifications:
            for _ in range(_MAX_NOTIFICATIONS):
                if not (message := self.run(self.constant(commands.NOTIFY))):
                    break
                wire.notifications.append(message)

    def fetch(self, source: int, request: Request) -> tuple[Any, ...]:
        """Return every point of a result. `request` is a fetch, or 100 or 200, which start one."""
        pages = self._collect(self.held[source], request)
        points = tuple(pages.points)
        if not points:
            raise _EMPTY.error("Mech-Mind", request.command, SUCCESS[request.command][0])
        if request.joints:
            self._zeros.check_joint_path(request, points)
        if self.limits:
            _check_limits(self.limits, points)
        if self._may_send_speeds and request.like in commands.PAGED:
            _warn_of_speeds(points)
        if pages.partly_planned:
            failure = self.refusal(request, PARTLY_PLANNED)
            failure.partial = Path(points)
            raise failure
        return points

    def fetch_alone(self, source: int, request: Request, external_trigger: bool) -> tuple[Any, ...]:
        """Fetch in a call of its own, and warn if the result may not be the caller's."""
        trusted = arguments.choice("external_trigger", external_trigger, (False, True))
        with self.session.sequence():
            held = self.held[source]
            if trusted or request.command in STARTS:
                return self.fetch(source, request)
            held.warn_if_overtaken()
            is_ours = held.waiting
            points = self.fetch(source, request)
            if not is_ours:
                warn_not_triggered()
            return points

    def outputs_reader(
        self, command: int, fields: Fields, sections: int | None, name: str = "sections"
    ) -> Callable[[], Outputs]:
        """Check 106 or 206, and return a function that runs it and cuts the list into rounds."""
        size = OUTPUTS if sections is None else arguments.integer(name, sections, 1, OUTPUTS)
        if self.wire.version.second_generation:
            fields = {**fields, "sections": size}
        request = self.request(command, fields)

        def read() -> Outputs:
            with self.session.turn():
                body = self.run(request)
                if isinstance(body, Outputs):  # The process image has a bit each, and no rounds.
                    return body
                if not all(value in _OUTPUT_VALUES for value in body):
                    raise self.session.fail(ProtocolError("An output is outside -1 to 999."))
            if sections is None:
                _warn_of_rounds(body)
            return _rounds(body, size)

        return read

    def _exchange(self, request: Request, call: Call, may_end: bool = False) -> Reply:
        reply = self.wire.exchange(request, call)
        if reply.status not in SUCCESS[request.command] and request.command != commands.STATUS:
            error = self.refusal(request, reply.status)
            if isinstance(error, Busy):
                raise error
            if not (may_end and reply.status in commands.NOTHING_LEFT):
                self.session.note_refusal(error)
        return reply

    def _ask_renewed(self, command: int, renew: Callable[[], Request]) -> Reply:
        """A busy device is asked again for seconds, and the robot may move meanwhile."""

        def again() -> Request:
            try:
                return renew()
            except Exception as error:  # The session would take a robot's error for the device's.
                raise _RobotFailed(error) from None

        try:
            return self.session.call(command, self._exchange, renew(), renew=again)
        except _RobotFailed as carrier:
            failure: Exception = carrier.args[0]
        raise failure

    def _collect(self, held: HeldResult, request: Request) -> PageCollector:
        pages, reply = PageCollector(), None
        was_intact = held.begin_fetch(starts=request.command in STARTS)
        try:
            while not pages.whole:
                if pages.points and request.command in STARTS:
                    request = self._fetch_after(request)
                reply = self.ask(request, may_end=pages.may_have_ended)
                try:
                    is_page = pages.add(request, reply)
                except ProtocolError as error:
                    raise self.session.fail(error) from None
                if not is_page:
                    raise self.refusal(request, reply.status)
        except BaseException as error:
            if was_intact and not (pages.points or _may_have_run(error, reply)):
                held.took_nothing()
            raise
        held.took_all()
        return pages

    def _fetch_after(self, start: Request) -> Request:
        """Return the fetch that goes on where the reply to 100 or 200 has ended."""
        known = {**start.fields, "kind": commands.JOINTS if start.joints else commands.POSE}
        return self.request(start.like, {name: known[name] for name in COMMANDS[start.like].fields})


def _may_have_run(error: BaseException, reply: Reply | None) -> bool:
    """Tell whether the command that ended in `error`, after `reply` if any, may have had effect."""
    if isinstance(error, LinkError):
        return error.outcome_unknown
    if not isinstance(error, StatusError):
        return True
    # A 2040 that seemed to come bare may have had a page that came too late.
    return error.code == PARTLY_PLANNED or not (reply is None or reply.final)


def _check_limits(limits: Limits, points: Sequence[Target | Waypoint]) -> None:
    """The targets that are inside go on the error. A path with a waypoint left out is no path."""
    inside, first = [], None
    for point in points:
        try:
            limits.check(point.pose)
        except OutOfBounds as error:
            first = first or error
        else:
            inside.append(point)
    if first:
        if isinstance(points[0], Target):
            first.partial = Targets(tuple(point for point in inside if isinstance(point, Target)))
        raise first


def _rounds(values: Sequence[int], size: int) -> Outputs:
    rounds = [
        tuple(value for value in values[start : start + size] if value != -1)
        for start in range(0, OUTPUTS, size)
    ]
    while len(rounds) > 1 and not rounds[-1]:
        rounds.pop()
    return Outputs(rounds[0], tuple(rounds))


def _warn_of_speeds(points: Sequence[Target | Waypoint]) -> None:
    if not _SPEEDS.isdisjoint(map(_TOOL_ID, points)):
        warn_unchecked(
            "The last value of each point is returned as tool_id, but before version 2.0 it is "
            'the speed. Give the version of the software, such as version="1.8" or version="2.2".'
        )


def _warn_of_rounds(values: Sequence[int]) -> None:
    """One round names each output once, and has its unused places at the end."""
    used = [value for value in values if value != -1]
    if len(set(used)) < len(used) or -1 in values[: len(used)]:
        warn_unchecked(
            "The list of outputs seems to hold several planning rounds, which are returned as "
            "one, so that all their zones would be switched on together. Give sections=, the "
            "number of the suction cup's sections."
        )
