"""A recorded trace, played back as the device that it came from."""

from __future__ import annotations

import datetime
import os
from typing import Any, TypeVar, overload

from .._core.client import Client
from ..link.image import READ_BACK
from ..mechmind import MechMind
from ..mechmind.schemes import S7ServerSettings
from ..recording.folding import COUNTERS
from ..recording.trace import SEQUENCE, Event, Run, read_trace
from ..recording.writer import journal_for
from ..urls import SCHEMES
from .device_steps import DeviceSteps
from .memory_links import LocalBlock, LocalImage, LocalImageInPlc
from .scripted_device import PlayedDevice
from .step_server import HOST, StepServer
from .steps_from_trace import excerpt, follows_a_success, steps_of
from .trace_pace import TracePace

__all__ = ["Event", "ReplayDevice", "Run", "read_trace"]

C = TypeVar("C", bound=Client)


class ReplayDevice(PlayedDevice):
    """Answers as the device did in one `run` of the trace at `path`, by default the last.

    Run the program that made the trace against `client()`. Leaving the `with` block raises
    `ScriptError`, with both side by side, if a request differed from the recorded one.

    With `start`, the replay begins at a later call and may end after any. It is "error" for the
    first call that failed, a clock time such as "03:12:45", a `datetime`, or seconds into the run.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        run: int = -1,
        *,
        start: str | float | datetime.datetime | None = None,
    ) -> None:
        runs = read_trace(path)
        if not -len(runs) <= run < len(runs):
            raise ValueError(f"{path} holds {len(runs)} runs, so there is no run {run}")
        #: The run that is played.
        self.run = runs[run]
        scheme = self.run.scheme
        options = self.run.options
        if scheme not in SCHEMES:
            raise ValueError(f"{path} is a trace of {scheme!r}, which this release cannot replay")
        channels = {"": bool(options.get("listen"))}
        if "results_port" in options or "results_listen" in options:
            channels["results"] = "results_listen" in options
        counter = COUNTERS.get(scheme, slice(0, 0))
        self._played = excerpt(self.run, start)
        self._follows_a_success = follows_a_success(self.run, start)
        steps = steps_of(self._played, counter)
        if strange := {step.channel for step in steps} - channels.keys():
            raise ValueError(f"{path} has the channel {strange.pop()!r}, which its client lacks")
        script = DeviceSteps(
            steps, counter, cyclic=scheme == "mechmind+image", open_end=start is not None
        )
        super().__init__(StepServer(script, channels, binary=self.run.binary))
        if self.run.sequence != SEQUENCE:
            self._server.hint = (
                f"\nThe trace was recorded by release {self.run.release}, which sent other "
                "requests. Replay it with that release, or read it with `visionclient trace`."
            )

    @overload
    def client(self, kind: type[C], **overrides: object) -> C: ...
    @overload
    def client(self, kind: None = None, **overrides: object) -> Any: ...
    def client(self, kind: type[Client] | None = None, **overrides: object) -> Any:
        """Build the client as it was recorded, pointed at this device.

        Name its class, as in `client(MechMind)`, to have it typed. Another class raises TypeError.
        A reply that never came is awaited as long again, unless you give a shorter `timeout=`.
        """
        self.start()
        scheme = self.run.scheme
        options = self._options() | overrides
        constructor = SCHEMES[scheme].constructor
        if scheme == "mechmind+image":
            reads_back = any(event.data == READ_BACK for event in self._played.events)
            io = LocalImageInPlc(self._server) if reads_back else LocalImage(self._server)
            client = constructor(io, **options)
        elif scheme.endswith("+serial"):
            client = constructor(f"socket://{HOST}:{self.port}", **options)
        else:
            client = constructor(HOST, self.port, **options)
        if isinstance(settings := client._settings, S7ServerSettings):  # A replay serves no block.
            block = LocalBlock(self._server, journal_for(settings))
            client = MechMind(settings, settings.wire_on(block))
        if kind is not None and not isinstance(client, kind):
            raise TypeError(f"the trace is of a {type(client).__name__}, not of a {kind.__name__}")
        pace = TracePace(self._server, client._session, self._played)
        client._session.follow(pace, is_in_step=self._follows_a_success)
        return client

    def _options(self) -> dict[str, Any]:
        settings = SCHEMES[self.run.scheme].settings
        options = settings.load_options(self.run.options)
        if "version" in settings.option_kinds():
            options.setdefault("version", "2.2")  # That is what a header without one means.
        for name in options.keys() & {"results_port", "results_listen"}:
            options[name] = self._server.ports["results"]
        return options
