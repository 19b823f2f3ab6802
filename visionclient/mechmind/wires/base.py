"""The small interface that each wire implements, and what passes through it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from ..._core.call import Call, Waiter
from ..._core.session import Conversation
from ...errors import ProtocolError, Unsupported
from ...link.base import Link
from .. import commands
from ..commands import NO_POINT_CLOUD
from ..project_state import ProjectStates
from ..versions import Version

MAX_POINTS = 10_000
OUTPUTS = 64

#: A command's values by name, in TCP's order. A pose that is None is left out or zero-filled.
Fields = dict[str, Any]


class Request(NamedTuple):
    """A command that has been checked and is ready to go.

    `like` is the command whose reply this one's looks like: 100 and 200 borrow another's. `joints`
    says that the reply's points are joint positions. `payload` is the wire's own encoding.
    """

    command: int
    like: int
    joints: bool
    fields: Fields
    payload: Any

    @classmethod
    def of(cls, command: int, fields: Fields, payload: object = None) -> Request:
        """Return the request, with `like` and `joints` as they follow from its fields."""
        like, kind = command, fields.get("kind")
        if command == commands.TRIGGER_AND_GET:
            like, kind = commands.FORMATS[fields["format"]]
        elif command == commands.VIZ_START_AND_GET:
            like = commands.VIZ_GET_PATH
        elif command == commands.VIZ_GET_WAYPOINT:
            kind = commands.WAYPOINT_FORMATS[fields["format"]][0]
        return cls(command, like, kind == commands.JOINTS, fields, payload)

    @property
    def source(self) -> int:
        """The ID of the Mech-Vision project that the command is for, or else `VIZ`."""
        project: int = self.fields.get("project", commands.VIZ)
        return project


class Page(NamedTuple):
    """Some of a result's points.

    `done` is None where the wire cannot tell. `pick` is the Vision Move's 1-based position among
    the points that remained before this page, or 0.
    """

    points: list[Any]
    done: bool | None
    pick: int = 0


class Reply(NamedTuple):
    """A status, and what followed it: a `Page`, a value, or None."""

    status: int
    body: Any = None


class Wire(Conversation, ABC):
    """Carries single commands. The workflows above it are the same for every wire."""

    link: Link
    #: The name of the wire in a URL, for messages.
    scheme = "This wire"
    #: The commands that this wire has.
    commands: Collection[int]
    #: Whether the device keeps a notification for only a few seconds, so that we must ask in time.
    notifications_expire = False
    #: Whether `await_exposure` works.
    signals_exposure = False
    #: Whether `look_for_others` would notice each command of another program, and each restart.
    sees_other_programs = False
    #: Whether the data lie in a PLC, whose own program may clear them.
    in_plc = False
    #: Whether its outputs show how many picks have been planned.
    counts_rounds = True
    #: The statuses which say that the region of interest holds no point cloud.
    no_cloud_statuses: Collection[int] = NO_POINT_CLOUD
    #: The longest pause between two polls, in seconds. It is 0 on a wire that is not polled.
    poll_interval = 0.0

    def __init__(self, version: Version) -> None:
        self.version = version
        #: Notifications that came unasked, oldest first.
        self.notifications: deque[int] = deque(maxlen=1000)
        #: Whose result the device holds. A wire tells it what it notices of other programs.
        self.projects = ProjectStates()

    def needs_the_device(self, read_only: bool) -> bool:
        """On a polled wire, even a command that only reads uses the shared registers."""
        return self.poll_interval > 0 or not read_only

    def end(self) -> None:
        self.note_break()

    def note_break(self) -> None:
        """Note that the device may have restarted: we reconnect, or its heartbeat stands still."""
        self.projects.note_break()

    def look_for_others(self, call: Call) -> None:
        """Tell `projects` if another program has used the wire since our last command."""

    def await_abandoned(self, source: int | None, waiter: Waiter) -> None:
        """Wait until no request that was cancelled on its way can still reach `source`."""

    def await_exposure(self, _: object, call: Call) -> None:
        """Wait until the camera has taken the image of the last start."""
        raise Unsupported("This wire does not signal the exposure.")

    def back_to_back(self) -> AbstractContextManager[None]:
        """Return a block in which each command is followed at once by the next, up to a fetch."""
        return nullcontext()

    @abstractmethod
    def encode(self, command: int, fields: Fields) -> Any:
        """Return the request's payload, or raise ValueError for a value that does not fit."""

    @abstractmethod
    def exchange(self, request: Request, call: Call) -> Reply:
        """Send one request and return its reply, whatever the status."""


def too_many(count: int) -> ProtocolError:
    """Return the error for a result past the limit."""
    return ProtocolError(f"The result has {count:,} points or more; the limit is {MAX_POINTS:,}.")
