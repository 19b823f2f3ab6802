"""Starting a project, after sending again whatever the device may have forgotten.

A restart, or another program, leaves a project with other settings, and no reply shows that. So the
recipe (103) and the dimensions (501) go out before each start. The solution (104) and the poses of
steps (503) go out again only after a break, or after another program has been at them.
"""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from .._core import scope
from ..errors import (
    BadRequest,
    Busy,
    DeviceTimeout,
    LinkError,
    NotReady,
    ProtocolError,
    StatusError,
    Unsafe,
)
from . import commands, statuses
from .commands import COMMANDS, VIZ
from .driver import Driver, may_have_run
from .position import Position
from .project_state import RECIPE, SettingKey, Ticket
from .wires.base import Fields, Reply, Request

#: The commands whose effect the client remembers.
SETTINGS = (
    commands.SWITCH_RECIPE,
    commands.SET_DIMENSIONS,
    commands.SET_POSE,
    commands.SWITCH_SOLUTION,
    commands.VIZ_SET_POSE,
)
_BEFORE_EACH_START = (commands.SWITCH_RECIPE, commands.SET_DIMENSIONS)
_ONE_STEP = (commands.TRIGGER_AND_GET, commands.VIZ_START_AND_GET)

_SYSTEM = -1  # The source that has the solution as its one setting.
_SOLUTION: SettingKey = (commands.SWITCH_SOLUTION, "")
_EXTERNAL_POSE: SettingKey = (commands.VIZ_SET_POSE, "")


@attrs.frozen
class Order:
    """All that one start sends."""

    #: 101 or 201. Or else 100 or 200, whose reply is the first page of the result.
    command: int
    #: That command's fields, but for the robot's position. A `recipe` of 0 is the last one set.
    fields: Fields
    position: Position
    #: What the call itself gives, to send before the start: 103, 501, 208 and 502.
    before: Sequence[Request] = ()
    #: The settings that hold for each start of the project, unless the call gives others.
    standing: Sequence[Request] = ()
    #: What Mech-Viz takes only once it runs: 204 and 203.
    after: Sequence[Request] = ()

    @property
    def source(self) -> int:
        """The ID of the Mech-Vision project, or `VIZ`."""
        project: int = self.fields.get("project", VIZ)
        return project

    @property
    def is_one_step(self) -> bool:
        """Whether the start's reply is the first page of the result."""
        return self.command in _ONE_STEP


@attrs.frozen
class Started:
    """A start that has succeeded, with its request and its reply."""

    ticket: Ticket
    request: Request
    reply: Reply


class Starter:
    """Makes settings and starts projects, for one client."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._projects = driver.projects
        #: Whether the last start that was attempted is known to have succeeded.
        self.last_start_succeeded = False
        # What `MechMind.vision` was given, as long as no value for that setting has been sent.
        self._announced: dict[tuple[int, SettingKey], Fields] = {}
        # The sources whose runs may have sent the notifications that are unread.
        self._may_have_notified: set[int] = set()

    def check(self, order: Order) -> None:
        """Raise what is wrong with `order`, before anything of it is sent."""
        self._driver.require(order.command)
        if not (order.is_one_step and order.position.read):
            self._request(order, attrs.evolve(order.position, read=None))

    def announce(self, request: Request) -> None:
        """Take a project's setting without sending it, since Mech-Viz may run that project next."""
        self._announced[request.source, _key(request)] = request.fields

    def set(self, request: Request) -> None:
        """Make one of the `SETTINGS` for the user. It holds from the next start on."""
        state = self._projects[request.source]
        key = _key(request)
        with self._driver.session.turn(COMMANDS[request.command].name):
            state.look_at_record()
            holds = key in state.in_force and state.settings[key] == request.fields
            if holds and state.is_pending and request.command in _BEFORE_EACH_START:
                self._announced.pop((request.source, key), None)
            else:
                self._send_after_run(request)

    def send_setting(self, request: Request) -> Reply:
        """Send one of the `SETTINGS` at once, and remember it if the device accepts it."""
        is_solution = request.command == commands.SWITCH_SOLUTION
        state = self._projects[_SYSTEM if is_solution else request.source]
        key = _key(request)
        with self._driver.session.turn(COMMANDS[request.command].name):
            self._driver.await_abandoned(request.source)
            is_new = state.settings.get(key) != request.fields
            state.changing(key, request.fields)
            if is_solution:
                self._projects.doubt_settings()
            reply = self._driver.ask(request)
            if is_solution and is_new:
                self._forget_settings()
            state.note_setting(key, request.fields)
            self._announced.pop((request.source, key), None)
        return reply

    def stop_viz(self) -> None:
        """Stop Mech-Viz's run."""
        state = self._projects[VIZ]
        with self._driver.session.turn("viz.stop"):
            self._driver.run(self._driver.request(commands.VIZ_STOP, {}))
            state.look_at_record()
            state.note_running(False)

    def wanted_settings(self, order: Order) -> dict[tuple[int, SettingKey], Fields]:
        """Return the settings, by their source and key, on which the result of `order` depends."""
        wanted = {
            (source, key): fields
            for source in [_SYSTEM, *self._projects_of(order.source)]
            for key, fields in self._projects[source].settings.items()
        }
        if order.source == VIZ:
            wanted |= self._announced
        for request in order.standing:
            wanted[request.source, _key(request)] = request.fields
        if recipe := order.fields.get("recipe"):
            wanted[order.source, RECIPE] = {"project": order.source, "recipe": recipe}
        return wanted

    def start(self, order: Order) -> Started:
        """Send all of `order`. Call this and the fetch in a sequence."""
        self.last_start_succeeded = False
        state = self._projects[order.source]
        state.disown(state.ticket)  # If this start fails, the last result must not pass for its.
        self._driver.await_abandoned(order.source)
        state.claim()
        if self._driver.reads_notifications or self._names_a_recipe(order):
            self._await_end_of_run(order.source)
        self._discard_notifications(order.source)
        needed = self._send_settings(order)
        self._require_in_force(needed)
        started = self._send_start(order)
        try:
            self._require_in_force(needed)
        except LinkError:
            state.may_have_started()
            raise
        state.forget_setting(_EXTERNAL_POSE)  # It is for one run.
        self.last_start_succeeded = True
        if not order.is_one_step:
            self._keep_notifications()
        if order.after:
            self._send_steps(order.after)
            self._keep_notifications()  # A Notify step may lie behind a branch.
        return started

    # Before the start

    def _await_end_of_run(self, source: int) -> None:
        """Let a run end that any client on this computer has started, and throw its result away.

        A project that runs must not be sent a setting, and its messages would pass for the next
        run's. The only command that waits for the end of a run is a fetch.
        """
        driver = self._driver
        state = self._projects[source]
        if source == VIZ:
            command = commands.VIZ_GET_PATH
            fields = {"kind": commands.POSE}
        else:
            command = commands.GET_TARGETS
            fields = {"project": source}
        state.look_at_record()
        if not (state.may_be_running and driver.has(command)):
            return
        driver.await_abandoned(source)
        self._projects.throw_away(source)
        ended = statuses.status_table(command).keys() - commands.STILL_RUNNING
        try:
            driver.ask(driver.request(command, fields), ended)
        except (StatusError, ProtocolError):
            # A run that has died may never end. It must not keep each later start waiting.
            state.note_running(False)
            raise
        state.note_running(False)

    def _names_a_recipe(self, order: Order) -> bool:
        """Tell whether the start itself switches the recipe, as command 100 does."""
        recipe = order.fields.get("recipe") or self._projects[order.source].recipe
        return order.is_one_step and bool(recipe)

    def _send_after_run(self, request: Request) -> None:
        """Send a setting, once its Mech-Vision project is no longer at work."""
        if request.source != VIZ:
            self._await_end_of_run(request.source)
        self.send_setting(request)

    def _discard_notifications(self, source: int) -> None:
        """Drop the unread messages, so that none of the last run passes for one of the next.

        They stay if they can only be from other projects, whose runs are pending.
        """
        if not self._driver.reads_notifications:
            return
        others = self._projects.pending() - {source}
        if source in self._may_have_notified or not others:
            self._driver.collect_notifications()
            self._driver.wire.notifications.clear()
            self._may_have_notified = others
        self._may_have_notified.add(source)

    def _send_settings(self, order: Order) -> list[tuple[int, SettingKey]]:
        """Send the settings that are due, and return all those on which the start relies."""
        given = {(request.source, _key(request)) for request in order.before}
        wanted = self.wanted_settings(order)
        wanted = {name: fields for name, fields in wanted.items() if name not in given}
        if order.is_one_step:  # The request itself names the recipe.
            wanted.pop((order.source, RECIPE), None)
        external_pose = (VIZ, _EXTERNAL_POSE)
        has_earlier_pose = (
            _EXTERNAL_POSE in self._projects[order.source].settings and external_pose not in given
        )

        if has_earlier_pose or any(self._may_skip(source, key, order) for source, key in wanted):
            self._driver.look_for_breaks()
        if has_earlier_pose and not self._is_in_force(*external_pose):
            raise Unsafe(
                "Since viz.set_pose(), the vision system may have restarted, or another program "
                "has used Mech-Viz. So the pose may be gone. Set it again, or give pose=."
            )
        for (source, key), fields in sorted(wanted.items(), key=lambda item: item[0]):
            state = self._projects[source]
            state.look_at_record()
            holds = key in state.in_force and state.settings[key] == fields
            if not (holds and self._may_skip(source, key, order)):
                self._await_end_of_run(order.source)  # Mech-Viz may be running that project.
                self._send_again(self._driver.request(key[0], fields), order)
        for request in order.before:
            if request.command in SETTINGS:
                self._send_after_run(request)
            else:
                self._driver.run(request)

        needed = [*wanted, *(name for name in given if name[1][0] in SETTINGS)]
        return [*needed, external_pose] if has_earlier_pose else needed

    def _send_again(self, request: Request, order: Order) -> None:
        """Send a setting that this call has not named. A refusal says where it has come from."""
        try:
            self._send_after_run(request)
        except (BadRequest, NotReady) as error:
            if order.source == VIZ and "project" in request.fields:
                error.args = (
                    f"{error.message} This client was given that setting for project "
                    f"{request.source} earlier, and sends it before each start of Mech-Viz. If it "
                    "was a mistake, give the right value, or build a new client.",
                )
            raise

    def _may_skip(self, source: int, key: SettingKey, order: Order) -> bool:
        """Tell whether a setting need not be sent again, as long as it is in force."""
        command, _ = key
        if command not in _BEFORE_EACH_START:
            return True
        is_at_work = source != order.source and self._projects[source].is_pending
        is_watched = self._driver.wire.sees_other_programs and self._is_in_force(source, key)
        return is_at_work or is_watched

    def _is_in_force(self, source: int, key: SettingKey) -> bool:
        return key in self._projects[source].in_force

    def _require_in_force(self, needed: Sequence[tuple[int, SettingKey]]) -> None:
        """Behind a PLC and on a fieldbus, the link stays up while the vision system restarts."""
        lost = sorted({key[0] for source, key in needed if not self._is_in_force(source, key)})
        if lost:
            names = " and ".join(f"{command} ({COMMANDS[command].name})" for command in lost)
            raise LinkError(
                "The vision system's heartbeat has stood still, or this program was held up and "
                "could not watch it, or another program has used the wire. So the system may have "
                f"forgotten command {names}. Trigger or start the project again.",
                outcome_unknown=True,
            )

    def _projects_of(self, source: int) -> list[int]:
        """Return the Mech-Vision projects that a start may run. Mech-Viz may call any of them."""
        if source != VIZ:
            return [source]
        return [each for each in self._projects if each not in (VIZ, _SYSTEM)]

    def _forget_settings(self) -> None:
        """The projects of another solution are other projects, with other recipes and steps."""
        self._announced.clear()
        for source in self._projects:
            for key in list(self._projects[source].settings):
                self._projects[source].forget_setting(key)

    # The start

    def _send_start(self, order: Order) -> Started:
        state = self._projects[order.source]
        was_running = state.may_be_running
        state.note_running(True)
        try:
            request, reply = self._driver.ask_afresh(
                lambda: self._request(order, order.position.now())
            )
        except BaseException as error:
            # 100 and 200 may be refused with their result yet to come.
            if order.is_one_step or may_have_run(error):
                state.may_have_started()
            if not may_have_run(error) and not isinstance(error, Busy | DeviceTimeout):
                state.note_running(was_running)
            is_refused = isinstance(error, BadRequest | NotReady)
            if isinstance(error, StatusError | LinkError | ProtocolError) and not is_refused:
                self._note_recipe(order)
            raise
        self._note_recipe(order)
        ticket = Ticket(state.recipe, order.position.is_stated, self._projects.breaks)
        self._projects.note_start(order.source, ticket)
        return Started(ticket, request, reply)

    def _request(self, order: Order, position: Position) -> Request:
        driver = self._driver
        fields = dict(order.fields)
        if not order.is_one_step:
            fields |= position.fields(order.command, driver.wire.version)
            return driver.request(order.command, fields)
        if fields.get("recipe") == 0:
            fields["recipe"] = self._projects[order.source].recipe or 0
        is_half = (position.joints is None) != (position.flange is None)
        is_gantry = order.command == commands.TRIGGER_AND_GET and position.joints is None
        is_adapter = not driver.has(commands.TRIGGER)  # It checks for itself.
        if is_half and not is_gantry and not is_adapter:
            raise ValueError(f"command {order.command} needs both joints and flange, or neither")
        if position.taught:
            raise ValueError(
                f"command {order.command} and an adapter take no taught start=; give the joints "
                "and the flange pose of that place as joints= and flange="
            )
        fields |= {"joints": position.joints, "flange": position.flange}
        return driver.request(order.command, fields)

    def _note_recipe(self, order: Order) -> None:
        """Remember the recipe that 100, or an adapter's request, has switched to."""
        if recipe := order.fields.get("recipe"):
            fields = {"project": order.source, "recipe": recipe}
            self._projects[order.source].note_setting(RECIPE, fields)
            self._announced.pop((order.source, RECIPE), None)

    # After the start

    def _send_steps(self, steps: Sequence[Request]) -> None:
        """Send the indexes and the branches, and leave no run waiting at a branch of ours."""
        waiter = self._driver.session.waiter
        for index, request in enumerate(steps):
            is_sent = False
            try:
                waiter.check()  # After a deadline or a cancellation here, no outcome is unknown.
                is_sent = True
                self._driver.run(request)
            except BaseException as error:
                self._projects[VIZ].may_have_started()
                is_waiting = any(step.command == commands.VIZ_SET_BRANCH for step in steps[index:])
                is_refusal = isinstance(error, StatusError) and not may_have_run(error)
                is_known = not is_sent or (is_refusal and not isinstance(error, Busy))
                if is_waiting and is_known and not waiter.closed:
                    with scope.shielded():
                        self.stop_viz()
                raise

    def _keep_notifications(self) -> None:
        """Take the device's messages now: the fetch may outlast the 3 s for which it keeps them."""
        if self._driver.reads_notifications and self._driver.wire.notifications_expire:
            self._driver.collect_notifications()


def _key(request: Request) -> SettingKey:
    return request.command, request.fields.get("name", "")
