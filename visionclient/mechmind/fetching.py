"""Fetching a whole result, and checking it before the caller sees any of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs

from .._values import arguments
from .._values.status import Status
from ..errors import (
    BadRequest,
    Busy,
    DeviceTimeout,
    LinkError,
    NothingFound,
    OutOfBounds,
    ProtocolError,
    StatusError,
    Unsafe,
)
from ..geometry import Joints, Limits, Pose, require_can_judge
from . import commands
from .commands import COMMANDS, NOTHING_LEFT, PARTLY_PLANNED, SUCCESS, VIZ
from .driver import Driver, may_have_run
from .paging import PageCollector
from .position import POSITION_ADVICE
from .project_state import Ticket
from .results import Outputs, Path, Targets
from .starting import Started
from .wires.base import OUTPUTS, Fields, Reply, Request

_OUTPUT_VALUES = range(-1, 1000)
_UNUSED = -1
_EMPTY = Status(NothingFound, "the result is empty", "Refill the bin, or check the project.")


@attrs.frozen
class OutputsRequest:
    """106 or 206, and the number of values that make one planning round."""

    request: Request
    sections: int


class Fetcher:
    """Fetches the results of one source: a project's ID, or `VIZ`. Use it in a sequence.

    Each method takes the `ticket` of the start whose result is wanted. None stands for whatever
    result the device holds, after an external trigger.
    """

    def __init__(self, driver: Driver, source: int, own_limits: Limits | None = None) -> None:
        self._driver = driver
        self.source = source
        self._state = driver.projects[source]
        self._limits = [limits for limits in (driver.limits, own_limits) if limits]

    # Before anything is sent

    def request(self, command: int, **fields: int) -> Request:
        """Return the request for a page. Raises if the limits could not judge its points."""
        request = self._driver.request(command, self._with_project(fields))
        self.require_limits_fit(joints=request.joints)
        return request

    def require_limits_fit(self, *, joints: bool) -> None:
        """Raise if the limits say nothing about joint positions, or else about poses."""
        for limits in self._limits:
            require_can_judge(limits, Joints if joints else Pose)

    def outputs_request(self, sections: int, name: str = "sections") -> OutputsRequest:
        """Return the request for the gripper's outputs. `name` is that of the caller's argument."""
        sections = arguments.integer(name, sections, 1, OUTPUTS)
        command = commands.VIZ_GET_OUTPUTS if self.source == VIZ else commands.GET_OUTPUTS
        fields = {"sections": sections} if self._driver.wire.version.second_generation else {}
        return OutputsRequest(self._driver.request(command, self._with_project(fields)), sections)

    def ticket(self, external_trigger: bool) -> Ticket | None:
        """Return the ticket of the caller's own start, or None if something else starts."""
        if arguments.choice("external_trigger", external_trigger, (False, True)):
            return None
        return self._state.callers_ticket()

    # Results

    def targets(self, request: Request, ticket: Ticket | None) -> Targets:
        """Fetch every target."""
        self._require(request, ticket)
        return self._as_targets(self._collect(request, ticket), ticket)

    def path(
        self, request: Request, ticket: Ticket | None, outputs: OutputsRequest | None = None
    ) -> Path[Any]:
        """Fetch every waypoint, and then the outputs of each pick if they are asked for."""
        if ticket and not ticket.has_position:
            raise Unsafe(
                "The trigger did not give the robot's position, so its path is not fetched. "
                + POSITION_ADVICE
            )
        self._require(request, ticket)
        return self._as_path(request, self._collect(request, ticket), ticket, outputs)

    def rest_of_targets(self, started: Started) -> Targets:
        """Return the targets whose first page is the reply to 100."""
        pages = self._collect(started.request, started.ticket, started.reply)
        return self._as_targets(pages, started.ticket)

    def rest_of_path(self, started: Started) -> Path[Any]:
        """Return the path whose first page is the reply to 100 or 200."""
        pages = self._collect(started.request, started.ticket, started.reply)
        return self._as_path(started.request, pages, started.ticket, None)

    def outputs(self, asked: OutputsRequest, ticket: Ticket | None) -> Outputs:
        """Return the gripper's outputs, cut into planning rounds."""
        if ticket:
            self._state.require(ticket, unfetched=False)
        body = self._driver.run(asked.request)
        if isinstance(body, Outputs):  # The process image has a bit each, and no rounds.
            if len(body) > asked.sections:
                raise Unsafe(
                    f"The outputs {list(body)} are more than one pick of {asked.sections} sections "
                    "can have. Give the number of the suction cup's sections, and have the project "
                    "plan one pick at a time."
                )
            return body
        if not all(value in _OUTPUT_VALUES for value in body):
            raise self._driver.session.fail(ProtocolError("An output is outside -1 to 999."))
        return _rounds(body, asked.sections)

    def one_page(self, request: Request) -> Reply:
        """Fetch the next page of whatever result the device holds, for a person to look at."""
        state = self._state
        state.give_up_result()
        state.begin_fetch()
        try:
            reply = self._driver.ask(request)
        except StatusError as error:
            if error.code in NOTHING_LEFT or isinstance(error, NothingFound):
                state.took_all()
            raise
        state.note_running(False)
        if reply.body.done:
            state.took_all()
        for point in reply.body.points:
            self._check_limits(point.pose)
        if reply.status == PARTLY_PLANNED:
            raise self._driver.refusal(request, PARTLY_PLANNED)
        return reply

    # Pages

    def _require(self, request: Request, ticket: Ticket | None) -> None:
        """Raise `Unsafe` unless the device holds the result that is wanted, and all of it."""
        if ticket:
            self._state.require(ticket, unfetched=True)
            return
        self._driver.await_abandoned(self.source)
        self._state.give_up_result()
        if self._state.lacks_pages:
            # No trigger of ours will replace this remainder, so it must be taken away.
            try:
                self._collect(request, None)
            except StatusError as error:
                if error.code not in NOTHING_LEFT and not isinstance(error, NothingFound):
                    self._state.begin_fetch()
                    raise
            raise Unsafe(
                "A page of this result may have been lost, so the rest has been thrown away. Have "
                "the project triggered or started again."
            )

    def _collect(
        self, request: Request, ticket: Ticket | None, first: Reply | None = None
    ) -> PageCollector:
        """Fetch page after page. `first` is the page that has come with the start."""
        pages = PageCollector()
        self._state.begin_fetch()
        self._add(pages, request, first or self._first_page(request, ticket))
        self._state.took_page()
        if first and not pages.whole:
            request = self._fetch_after(request)
        while not pages.whole:
            breaks = self._driver.projects.breaks
            reply = self._driver.ask(request, expected=NOTHING_LEFT)
            if reply.body is None:
                self._require_no_break(breaks, reply.status)
            self._add(pages, request, reply)
        self._state.took_all()
        if not pages.points:
            raise _EMPTY.error("Mech-Mind", request.command, SUCCESS[request.command][0])
        return pages

    def _first_page(self, request: Request, ticket: Ticket | None) -> Reply:
        try:
            return self._driver.ask(request)
        except (StatusError, LinkError) as error:
            if not may_have_run(error):
                may_go_on = isinstance(error, LinkError | DeviceTimeout | Busy | BadRequest)
                self._state.took_nothing(has_ended=not may_go_on)
            if ticket and isinstance(error, StatusError) and error.code in NOTHING_LEFT:
                self._require_no_break(ticket.breaks, error.code)
            raise

    def _add(self, pages: PageCollector, request: Request, reply: Reply) -> None:
        try:
            pages.add(request, reply)
        except ProtocolError as error:
            raise self._driver.session.fail(error) from None

    def _require_no_break(self, breaks: int, status: int | None) -> None:
        """A device that has restarted has nothing left either. On this, `locate` starts over."""
        if self._driver.projects.breaks != breaks:
            raise LinkError(
                "The connection has ended or the heartbeat has stood still, so the vision system "
                f"may have restarted. Its {status} therefore does not show that the result is at "
                "its end. Trigger or start the project again.",
                outcome_unknown=True,
            )

    def _fetch_after(self, start: Request) -> Request:
        """Return the fetch that goes on where the reply to 100 or 200 has ended."""
        known = {**start.fields, "kind": commands.JOINTS if start.joints else commands.POSE}
        fields = {name: known[name] for name in COMMANDS[start.like].fields}
        return self._driver.request(start.like, fields)

    # Checks

    def _as_targets(self, pages: PageCollector, ticket: Ticket | None) -> Targets:
        """Raise for the first target outside the limits. Those that are inside go on the error."""
        inside = []
        errors = []
        for target in pages.points:
            try:
                self._check_limits(target.pose)
            except OutOfBounds as error:
                errors.append(error)
            else:
                inside.append(target)
        targets = Targets(tuple(inside), **self._origin(ticket))
        if errors:
            errors[0].partial = targets
            raise errors[0]
        return targets

    def _as_path(
        self,
        request: Request,
        pages: PageCollector,
        ticket: Ticket | None,
        outputs: OutputsRequest | None,
    ) -> Path[Any]:
        driver = self._driver
        if request.joints:
            driver.zeros.check_joint_path(request, pages.points, in_plc=driver.wire.in_plc)
        for point in pages.points:  # A path with a waypoint left out is no path.
            self._check_limits(point.pose)
        path: Path[Any] = Path(tuple(pages.points), **self._origin(ticket))
        if outputs:
            path = _with_outputs(path, self.outputs(outputs, ticket))
        if pages.partly_planned:
            failure = driver.refusal(request, PARTLY_PLANNED)
            failure.partial = path
            raise failure
        return path

    def _check_limits(self, pose: Pose | Joints) -> None:
        for limits in self._limits:
            limits.check(pose)

    def _origin(self, ticket: Ticket | None) -> Fields:
        origin: Fields = {"project": None if self.source == VIZ else self.source}
        if ticket:
            origin |= {"time": ticket.time, "recipe": ticket.recipe}
        return origin

    def _with_project(self, fields: Fields) -> Fields:
        return fields if self.source == VIZ else {"project": self.source, **fields}


def _rounds(values: Sequence[int], sections: int) -> Outputs:
    """One round names each output once, and has its unused places at the end."""
    rounds = []
    for start in range(0, OUTPUTS, sections):
        places = values[start : start + sections]
        used = tuple(value for value in places if value != _UNUSED)
        if len(set(used)) < len(used) or _UNUSED in places[: len(used)]:
            raise Unsafe(
                f"With {sections} sections, the outputs {list(places)} would be one planning "
                "round, but they look like several. Give the number of the suction cup's sections."
            )
        rounds.append(used)
    while len(rounds) > 1 and not rounds[-1]:
        rounds.pop()
    return Outputs(rounds[0], tuple(rounds))


def _with_outputs(path: Path[Any], outputs: Outputs) -> Path[Any]:
    """Give each pick the outputs of its own planning round."""
    picks = [index for index, point in enumerate(path) if point.is_pick]
    if len(picks) != len(outputs.rounds) and (picks or any(outputs.rounds)):
        raise Unsafe(
            f"The path marks {len(picks)} picks, but its outputs are for {len(outputs.rounds)} "
            "planning rounds, so a pick could get the wrong suction. Check that outputs= is the "
            "number of the suction cup's sections. Only details=True, on TCP, marks more than the "
            "first pick. On the other wires, have the project plan one pick at a time."
        )
    points = list(path)
    for index, switched_on in zip(picks, outputs.rounds, strict=False):
        points[index] = attrs.evolve(points[index], outputs=switched_on)
    return attrs.evolve(path, items=tuple(points), outputs=outputs)
