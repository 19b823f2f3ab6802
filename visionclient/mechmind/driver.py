"""Single commands on any wire: checking one, running it, and judging its status."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from .._core.call import Call
from .._core.session import Session
from ..errors import BadRequest, LinkError, StatusError, Unsupported
from ..geometry import Limits
from . import commands, statuses
from .commands import COMMANDS, SUCCESS
from .wires.base import Fields, Reply, Request, Wire
from .zero_poses import ZeroPoseGuard

_MAX_NOTIFICATIONS = 16  # Asked for in a row, so that a talkative project cannot hold up a fetch.


class _RobotFailed(Exception):
    """Carries an exception from the user's robot past the session's retries."""


class Driver:
    """What the client, its projects and Mech-Viz share."""

    def __init__(
        self, wire: Wire, session: Session, limits: Limits | None, reads_notifications: bool
    ) -> None:
        self.wire = wire
        self.session = session
        self.limits = limits
        self.reads_notifications = reads_notifications
        self.projects = wire.projects
        self.projects.share_through(lambda: session.record)
        self.zeros = ZeroPoseGuard()

    def request(self, command: int, fields: Fields) -> Request:
        """Check and encode a command. A workflow does so for all of its own before it sends one."""
        self.require(command)
        return Request.of(command, fields, self.wire.encode(command, fields))

    def has(self, command: int) -> bool:
        """Tell whether this wire and version have `command`."""
        return command in self.wire.commands and self.wire.version.number >= COMMANDS[command].since

    def require(self, command: int) -> None:
        """Raise `Unsupported` unless this wire and version have `command`."""
        row = COMMANDS[command]
        if command not in self.wire.commands:
            advice = "docs/mechmind-commands.md lists the protocols that have it."
            if row.wires == ("tcp",):
                advice = "It works only on TCP, and only with format='ascii'."
            raise Unsupported(f"{self.wire.scheme} has no command {command} ({row.name}). {advice}")
        if not self.has(command):
            major, minor = row.since
            raise Unsupported(
                f"Command {command} needs version {major}.{minor} or later. Check version=."
            )

    def run(self, request: Request) -> Any:
        """Run one command and return its body, or raise what its status stands for."""
        return self.ask(request).body

    def ask(self, request: Request, expected: Collection[int] = ()) -> Reply:
        """Run one command and return its reply. A refusal is raised, unless it is `expected`."""
        row = COMMANDS[request.command]
        if row.paging or request.command in (commands.STATUS, commands.NOTIFY):
            return self._ask_now(request, expected)
        # A start that was given up must not arrive after its stop, nor a value after a newer one.
        with self.session.turn(row.name):
            self.await_abandoned(None)
            return self._ask_now(request, expected)

    def _ask_now(self, request: Request, expected: Collection[int]) -> Reply:
        reply = self.session.call(
            request.command,
            partial(self._exchange, expected=expected),
            request,
            read_only=COMMANDS[request.command].read_only,
            project=request.fields.get("project"),
        )
        self.zeros.check_reply(request, reply.body)  # The reply was whole, so the link is kept.
        return reply

    def ask_afresh(self, build: Callable[[], Request]) -> tuple[Request, Reply]:
        """Run a command whose request is built anew for each attempt. Return the last of them.

        A busy device is asked again for seconds, and the robot may move meanwhile.
        """
        request = build()

        def renew() -> Request:
            nonlocal request
            try:
                request = build()
            except Exception as error:  # The session would take a robot's error for the device's.
                raise _RobotFailed(error) from None
            return request

        project = request.fields.get("project")
        try:
            reply = self.session.call(
                request.command, self._exchange, request, renew=renew, project=project
            )
        except _RobotFailed as carrier:
            failure: Exception = carrier.args[0]
        else:
            self.zeros.check_reply(request, reply.body)
            return request, reply
        raise failure

    def refusal(self, request: Request, status: int) -> StatusError:
        """Return the error for `status`."""
        return statuses.refusal(status, self.wire.version, request.command, request.fields)

    def look_for_breaks(self) -> None:
        """Connect if need be, so that `projects` knows what the device may have forgotten."""
        self.session.call(
            "look", lambda _, call: self.wire.look_for_others(call), None, read_only=True
        )

    def await_abandoned(self, source: int | None) -> None:
        """Wait until no request that was given up on its way can still reach `source`.

        With no `source`, the fetches are not waited for.
        """
        self.wire.await_abandoned(source, self.session.waiter)

    def collect_notifications(self) -> None:
        """Move the messages that wait on the device to the wire's queue."""
        queue = self.wire.notifications
        request = self.request(commands.NOTIFY, {})
        for _ in range(_MAX_NOTIFICATIONS):
            before = len(queue)
            if message := self.run(request):
                queue.append(message)
            if len(queue) == before:
                return

    def _exchange(self, request: Request, call: Call, expected: Collection[int] = ()) -> Reply:
        reply = self.wire.exchange(request, call)
        has_plans = reply.status == commands.PARTLY_PLANNED and reply.body is not None
        if reply.status in SUCCESS[request.command] or reply.status in expected or has_plans:
            return reply
        refusal = self.refusal(request, reply.status)
        if request.command == commands.STATUS and not isinstance(refusal, BadRequest):
            return reply  # Any other refusal is its way to say "not ready".
        raise refusal


def may_have_run(error: BaseException) -> bool:
    """Tell whether the command that ended in `error` may have had an effect."""
    if isinstance(error, LinkError):
        return error.outcome_unknown
    if isinstance(error, StatusError) and error.code is not None:
        return not statuses.is_plain_refusal(error.code)
    return True
