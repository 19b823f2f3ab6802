"""What the client knows of each project: its settings, and whose result the device holds.

The device keeps one result for each project. A start replaces it, and each fetch takes its next
page away for good. No reply says which start or which page it belongs to, so the client must keep
track. Other clients on this computer do the same, and all of them leave a stamp in the computer's
record of the device whenever they change a project.
"""

from __future__ import annotations

import datetime
import uuid
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

import attrs

from .._core import scope
from .._core.device_record import DeviceRecord
from .._values.records import local_now
from ..errors import Unsafe
from .commands import SWITCH_RECIPE

#: Names a setting: its command, and for 503 the name of the step.
SettingKey = tuple[int, str]
RECIPE: SettingKey = (SWITCH_RECIPE, "")

# The words that may follow a stamp's random part.
_RUNNING = "running"
_HALF_FETCHED = "half-fetched"
#: The name of the stamp that each calibration leaves.
_CALIBRATION = "calibration"

_START_AGAIN = "Trigger or start the project again."
_PAGE_LOST = (
    "A page of this result may have been lost, or the result may be an older one, so it is not "
    f"fetched. {_START_AGAIN}"
)
_OTHER_PROGRAM = (
    "Another program or client has used this project since our trigger, so the result may not be "
    f"ours, or not whole. {_START_AGAIN} locate() and plan() let nobody in between."
)
_SETTING_CHANGED = (
    f"A setting of the project has been changed since its trigger, so the result may be for "
    f"either value. {_START_AGAIN}"
)
_CALIBRATED = (
    "A camera has been calibrated since the trigger, so the poses of this result may come from the "
    f"old calibration. {_START_AGAIN}"
)
_STARTED_AGAIN = (
    "The project has been triggered or started again since this run, so the device no longer "
    "holds its result. Trigger again, or use locate() or plan(), which let nobody in between."
)
_GIVEN_UP = (
    "This result has been thrown away, because the project was sent a setting or another fetch "
    f"since its trigger. Fetch first, and then change the setting. {_START_AGAIN}"
)
_FETCHED = (
    "This result has been fetched already, and the device hands it out only once. Keep the first "
    "result, or trigger or start the project again."
)
_DISOWNED = (
    "The last trigger or start of this project has failed, or was made by a production. So the "
    f"device's result may be an old one. {_START_AGAIN}"
)
_NOT_THE_CALLERS = (
    "This thread or task was not the last to trigger or start the project, so the result may be "
    "an old one, or somebody else's. Use locate() or plan(), or fetch from the run that trigger() "
    "or start() returns. If something else starts the project and only this client fetches, give "
    "external_trigger=True."
)


@attrs.frozen(eq=False)
class Ticket:
    """Stands for one start of a project. Only its holder may fetch the result."""

    recipe: int | None
    #: Whether the start said where the robot is. A path is worthless without that.
    has_position: bool
    #: The value of `ProjectStates.breaks` when the start was accepted.
    breaks: int
    time: datetime.datetime = attrs.Factory(local_now)
    _clock: float = attrs.Factory(monotonic)

    @property
    def age(self) -> float:
        """The seconds since the start. The calendar also counts a time in which we were asleep."""
        by_calendar = local_now() - self.time
        return max(monotonic() - self._clock, by_calendar.total_seconds())


class ProjectState:
    """One Mech-Vision project, or Mech-Viz. Use it only while you have the client's turn."""

    def __init__(self, name: str, record: Callable[[], DeviceRecord]) -> None:
        #: The fields of each setting that this client has made.
        self.settings: dict[SettingKey, dict[str, Any]] = {}
        #: The settings that the device has been sent, and has had no known chance to lose.
        self.in_force: set[SettingKey] = set()
        #: This client's last start, if it is known to have succeeded.
        self.ticket: Ticket | None = None
        #: The thread or task that made that start.
        self.last_caller: object = None
        self._disowned: Ticket | None = None
        self._name = name
        self._record = record
        self._stamp: str | None = None
        self._calibration: str | None = None  # That stamp, as it was at the ticket's start.
        self._objection: str | None = None  # Why the ticket's result must not be fetched.
        self._is_fetched = False
        self._may_be_running = False
        self._lacks_pages = False

    @property
    def recipe(self) -> int | None:
        """The recipe that this client has set, if any."""
        return self.settings.get(RECIPE, {}).get("recipe")

    @property
    def is_pending(self) -> bool:
        """Whether a run of ours is at work, or has a result that we have not asked for yet."""
        is_given_up = self._objection is not None or self._lacks_pages
        is_over = self._is_fetched or not self._may_be_running
        return self.ticket is not None and not (is_given_up or is_over)

    @property
    def may_be_running(self) -> bool:
        """Whether a client on this computer has started a run, and none has seen its end."""
        return self._may_be_running

    @property
    def lacks_pages(self) -> bool:
        """Whether a fetch on this computer may have left only the end of a result."""
        return self._lacks_pages

    # Other programs

    def look_at_record(self) -> None:
        """Find out whether another client on this computer has used the project."""
        stamp = self._record().read(self._name)
        if stamp and stamp != self._stamp:
            self._stamp = stamp
            self._may_be_running = _RUNNING in stamp.split()
            self._lacks_pages = _HALF_FETCHED in stamp.split()
            self.in_force.clear()
            self.note_other_program()

    def last_use(self) -> object:
        """Return a value that changes whenever a client on this computer uses the project."""
        self.look_at_record()
        return self._stamp

    def note_other_program(self) -> None:
        """Note that another program has started the project, or has fetched from it."""
        self._objection = _OTHER_PROGRAM

    def claim(self) -> None:
        """Tell the other clients on this computer that we are about to change the project."""
        self.look_at_record()
        self._write_stamp()

    # Settings

    def note_setting(self, key: SettingKey, fields: dict[str, Any]) -> None:
        """Note that the device has accepted a setting."""
        self.settings[key] = fields
        self.in_force.add(key)

    def changing(self, key: SettingKey, fields: dict[str, Any]) -> None:
        """Note that a setting is about to be sent."""
        self.claim()
        self.in_force.discard(key)
        if self.is_pending and fields != self.settings.get(key):
            self._objection = _SETTING_CHANGED

    def forget_setting(self, key: SettingKey) -> None:
        """Note that a setting is no longer wanted."""
        self.settings.pop(key, None)
        self.in_force.discard(key)

    # Starts

    def note_running(self, may_be_running: bool) -> None:
        """Note that a start is about to go out, or else that no run is at work."""
        self._may_be_running = may_be_running
        self._write_stamp()

    def started(self, ticket: Ticket) -> None:
        """Note a start that has succeeded."""
        self.ticket = ticket
        self.last_caller = scope.caller()
        self._calibration = self._record().read(_CALIBRATION)
        self._objection = None
        self._is_fetched = False
        self.note_whole()

    def note_whole(self) -> None:
        """Note that the device holds a new result, of which no page has been taken."""
        if self._lacks_pages:
            self._note_pages(are_lacking=False)

    def may_have_started(self) -> None:
        """Note a start whose outcome is unknown: the device has its result, or the one before."""
        self._objection = _PAGE_LOST

    # Fetches

    def disown(self, ticket: Ticket | None) -> None:
        """Let only the ticket's holder fetch, and no call without a run. This needs no turn."""
        self._disowned = ticket

    def callers_ticket(self) -> Ticket:
        """Return the ticket of the last start, or raise `Unsafe` if it is not the caller's."""
        if self.last_caller is not scope.caller():
            raise Unsafe(_NOT_THE_CALLERS)
        if self.ticket is None:
            raise Unsafe(_GIVEN_UP)
        if self.ticket is self._disowned:
            raise Unsafe(self._objection or _DISOWNED)
        return self.ticket

    def require(self, ticket: Ticket, *, unfetched: bool) -> None:
        """Raise `Unsafe` unless the device still holds the result of this start."""
        self.look_at_record()
        if ticket is not self.ticket:
            raise Unsafe(_STARTED_AGAIN if self.ticket else _GIVEN_UP)
        if self._objection:
            raise Unsafe(self._objection)
        if self._lacks_pages:
            raise Unsafe(_PAGE_LOST)
        if unfetched and self._is_fetched:
            raise Unsafe(_FETCHED)
        if self._record().read(_CALIBRATION) != self._calibration:
            raise Unsafe(_CALIBRATED)

    def require_no_other_program(self) -> None:
        """Raise `Unsafe` if we are fetching our own result, and another program has been at it."""
        if self.ticket and self._objection == _OTHER_PROGRAM:
            raise Unsafe(_OTHER_PROGRAM)

    def give_up_result(self) -> None:
        """Note that the next fetch is for whatever the device holds, and not for our own start."""
        self.look_at_record()
        self.ticket = None

    def begin_fetch(self) -> None:
        """Count the result as lacking pages, whatever interrupts the fetch."""
        self._note_pages(are_lacking=True)

    def took_nothing(self, *, has_ended: bool) -> None:
        """Note that the first request of a fetch was refused, and left the result as it was."""
        if has_ended:
            self._may_be_running = False
        self._note_pages(are_lacking=False)

    def took_page(self) -> None:
        """Note that a page has come, which shows that the run has ended."""
        self._may_be_running = False

    def took_all(self) -> None:
        """Note that the last page has come."""
        self._is_fetched = True
        self._may_be_running = False
        self._note_pages(are_lacking=False)

    def _note_pages(self, *, are_lacking: bool) -> None:
        self._lacks_pages = are_lacking
        self._write_stamp()

    def _write_stamp(self) -> None:
        words = [uuid.uuid4().hex]
        if self._may_be_running:
            words.append(_RUNNING)
        if self._lacks_pages:
            words.append(_HALF_FETCHED)
        stamp = " ".join(words)
        self._record().write(self._name, stamp)
        self._stamp = stamp


class ProjectStates:
    """The state of each source: a project's ID, or `VIZ`. A wire tells it what it notices."""

    def __init__(self) -> None:
        #: Rises whenever the device may have restarted.
        self.breaks = 0
        private = DeviceRecord("the device", None, 0.0)
        self._record: Callable[[], DeviceRecord] = lambda: private
        self._states: dict[int, ProjectState] = {}
        self._suspects_half_fetched = False
        self._known_whole: set[int] = set()

    def share_through(self, record: Callable[[], DeviceRecord]) -> None:
        """Keep the stamps in the record that this function gives. Call it before the first use."""
        self._record = record

    @property
    def record(self) -> DeviceRecord:
        """What this computer remembers of the device."""
        return self._record()

    def __getitem__(self, source: int) -> ProjectState:
        return self._states.setdefault(source, ProjectState(f"project-{source}", self._record))

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self._states))

    def pending(self) -> set[int]:
        """Return the sources for which a run of ours is at work, or a result waits."""
        return {source for source in self if self[source].is_pending}

    def has_other_callers(self) -> bool:
        """Tell whether the last start of some project came from another thread or task."""
        started = [self[source] for source in self if self[source].ticket]
        return any(state.last_caller is not scope.caller() for state in started)

    def note_break(self) -> None:
        """Note that the device may have restarted, and so forgotten its settings and results."""
        self.breaks += 1
        self.doubt_settings()

    def doubt_settings(self) -> None:
        """Note that the device may no longer have any of our settings."""
        for source in self:
            self[source].in_force.clear()

    def note_other_program(self, source: int | None) -> None:
        """Note that another program has used the wire. `source` is what it started or fetched."""
        self.doubt_settings()
        if source is not None:
            self[source].note_other_program()

    def note_calibration(self) -> None:
        """Tell all clients on this computer that their waiting results have an old calibration."""
        self.record.write(_CALIBRATION, uuid.uuid4().hex)

    def note_half_fetched(self) -> None:
        """Note that an earlier program has fetched a part of some project's result."""
        self._suspects_half_fetched = True
        self._known_whole.clear()

    def note_start(self, source: int, ticket: Ticket) -> None:
        """Note a start that has succeeded."""
        self[source].started(ticket)
        self._known_whole.add(source)

    def throw_away(self, source: int) -> None:
        """Note that a page is about to be fetched which nobody wants."""
        self[source].give_up_result()
        self[source].begin_fetch()
        self._known_whole.add(source)

    def check_fetch(self, source: int) -> None:
        """Raise `Unsafe` if what the wire has just noticed forbids the fetch that it is to send."""
        self[source].require_no_other_program()
        if self._suspects_half_fetched and source not in self._known_whole:
            self._known_whole.add(source)  # From here on, the project's own state remembers it.
            raise Unsafe(
                "An earlier program may have left a result half fetched, so that only its tail "
                f"would come. {_START_AGAIN}"
            )
