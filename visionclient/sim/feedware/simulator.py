"""The simulator as its users see it: its settings, its state, and what it has recorded."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from ..._values import arguments
from ...feedware import FeedWare, record
from ...geometry import Numbers, Pose2D
from ...insight import InSight
from ..faults import Faults
from .calibration import Calibration
from .camera import Camera
from .cells import Value, canonical, checked
from .extended import ExtendedCommands
from .files import SavedJob
from .job import Firmware, Job, keep
from .port import Port
from .production import Production, part

_KINDS: dict[str, type[Job]] = {"production": Production, "calibration": Calibration, "plain": Job}
_JOBS = {
    "washer.job": "production",
    "Calibration32-P.job": "calibration",
    "7bolt.job": "production",
}
_LINE_LEAVES_WITHIN = 0.5  # seconds, unless the client has stopped reading
_GRIP_REACH = 2.0  # mm
_BROKEN_RULES_KEPT = 1000
_SETTLE_MARGIN, _MANUAL_SETTLE = 0.2, 2.0


class FeedWareSim(ExtendedCommands):
    """An In-Sight camera with feedWare CX jobs above a feeder, on Native Mode over TCP.

    It starts online and initialised, with the first of `jobs` loaded, the automatic stopped and a
    dozen parts on the feeder. `login=None` with `line_end="\\r"` is the RS-232 port. Times are in
    seconds, and every option but the address is also an attribute. A bad option raises
    ValueError or TypeError.
    """

    def __init__(
        self,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        user: str = "admin",
        password: str = "",
        login: Literal["camera", "manual"] | None = "camera",
        line_end: str = "\r\n",
        negotiate: bool = False,
        banner_gap: float = 0.0,
        refusal: Literal["invalid", "denied", "close", "prompt"] = "invalid",
        jobs: Mapping[str, str] = _JOBS,
        multi_pick: bool = False,
        centred: bool = False,
        angles: Iterable[float] = (0, 90, 180, 270),
        count_from: int = 1,
        no_part_between: bool = False,
        init_time: float = 0.02,
        load_time: float = 0.02,
        feeder_lag: float = 0.01,
        feeder_time: float = 0.05,
        recognition_time: float = 0.005,
        stream_period: float = 0.005,
        late_results: bool = False,
        repeat_task: bool = False,
        keep_written: bool = True,
        hold_busy: bool = True,
        image_size: tuple[int, int] = (640, 480),
        colour: bool = False,
    ) -> None:
        Port.__init__(self, host, port, user, password, login, line_end, negotiate, refusal)
        self.faults = Faults(self._command_names())
        kinds = {name: arguments.choice("a job's kind", jobs[name], _KINDS) for name in jobs}
        Camera.__init__(self, kinds, image_size, colour)
        self.banner_gap = banner_gap
        self.multi_pick = multi_pick
        self.centred = centred
        self.angles = tuple(arguments.number("an angle", angle) for angle in angles)
        self.count_from = arguments.integer("count_from", count_from, 0, 1)
        self.no_part_between = no_part_between
        self.init_time = init_time
        self.load_time = load_time
        self.feeder_lag = feeder_lag
        self.feeder_time = feeder_time
        self.recognition_time = recognition_time
        self.stream_period = stream_period
        self.late_results = late_results
        self.repeat_task = repeat_task
        self.keep_written = keep_written
        self.hold_busy = hold_busy
        self.calibration_error = (0, 0, 0)
        self.calibration_scale = 1.0
        #: If true, a part stays on the feeder when the pick signal falls, as if no robot had come.
        self.parts_stay = False
        #: For the text of an SM, the lines that come `recognition_time` after its status.
        self.message_results: dict[str, list[str]] = {}
        #: If set, this line comes `recognition_time` after each refusal.
        self.refusal_line: str | None = None
        #: While false, every command that changes something answers -6.
        self.full_access = True
        #: How many turns the feeder makes when it feeds "forward" and "back".
        self.turns = {"forward": 1, "back": 1}
        #: The parts that have left with the robot, oldest first: the last 100,000.
        self.picked: list[Pose2D] = []
        #: The text of every SE7, such as "x=7", run or ignored: the last 100,000.
        self.feeder_commands: list[str] = []
        #: What the client did out of order, a sentence each: the last 1,000.
        self.objections: list[str] = []
        #: For each finished point from 1 to 4, the x and y written for each of its angles.
        self.calibration: dict[int, list[Pose2D]] = {}
        #: How many SE2 the calibration job has had.
        self.saves = 0
        self._broken_rules: list[str] = []
        self._arm_inside = False
        self._forced: dict[str, Value] = {}
        self._wanted_online = True
        self._held_offline = self._loading = self._pick_signal = False
        self._parts_made = 0
        self.fill(12)
        self.job = next(iter(self.jobs), None)
        # A client may write the record even after `stop`.
        weakref.finalize(self, record.forget, self.serial_number)

    def stop(self) -> None:
        """Stop serving, end every connection and thread, and delete this computer's records."""
        super().stop()
        record.forget(self.serial_number)

    def client(self, **options: Any) -> FeedWare:
        """Return a `FeedWare` for this simulator. `options` go to its constructor."""
        settle = min(_SETTLE_MARGIN + self.init_time + self.feeder_lag, _MANUAL_SETTLE)
        client: FeedWare = self._connect(FeedWare, {"settle": settle, **options})
        return client

    def camera(self, **options: Any) -> InSight:
        """Return an `InSight` for this simulator. `options` go to its constructor."""
        camera: InSight = self._connect(InSight, options)
        return camera

    @property
    def job(self) -> str | None:
        """The loaded job's name, or None for one never saved. Setting it takes no time."""
        return self._job_name

    @job.setter
    def job(self, name: str | None) -> None:
        with self._changed:
            self._load(arguments.choice("job", name, [*self.jobs, None]), init_time=0)

    @property
    def online(self) -> bool:
        """Whether the camera is online. Setting it to true also ends `held_offline`."""
        return self._wanted_online and not self._held_offline

    @online.setter
    def online(self, online: bool) -> None:
        self._switch(wanted=online, held=self._held_offline and not online)

    @property
    def held_offline(self) -> bool:
        """Whether an operator holds the camera offline, so that SO1 answers -5."""
        return self._held_offline

    @held_offline.setter
    def held_offline(self, held: bool) -> None:
        self._switch(wanted=self._wanted_online, held=held)

    @property
    def streaming(self) -> bool:
        """Whether the stream has been started, and neither stopped nor lost with its job."""
        return self._job.streaming

    @property
    def automatic(self) -> bool:
        """Whether the feeder's automatic is on: T012 is 0 in a production job."""
        return self._job.automatic

    def fill(self, count: int) -> list[Pose2D]:
        """Replace `parts` by `count` parts unlike each other and all earlier ones, and return them.

        They lie within x from 100 to 300 mm and y from -75 to 75 mm, the same on every run.
        """
        count = arguments.integer("count", count, 0)
        with self._changed:
            first = self._parts_made + 1
            self._parts_made += count
        self.parts = parts = [part(number) for number in range(first, first + count)]
        return parts

    @property
    def pick_signal(self) -> bool:
        """Whether the pick signal is high."""
        return self._pick_signal

    @property
    def offers_a_part(self) -> bool:
        """Whether the last image has a part that has not been picked yet."""
        return self._job.has_offer

    def set_pick_signal(self, high: bool) -> None:
        """Drive the feeder's input: give this method to the client as `pick_signal=`.

        While it is high, nothing moves and no image is taken. When it falls, the parts last
        offered go from `parts` to `picked`, unless `grip` has said which were taken. A new image
        follows after `recognition_time`.
        """
        with self._changed:
            self._clock.catch_up()
            was_high, self._pick_signal = self._pick_signal, bool(high)
            if was_high and not high:
                if self._arm_inside:
                    self._break_rule("The pick signal fell while the arm was inside the feeder.")
                self._job.signal_fell()
            self._changed.notify_all()
            if bool(high) != was_high and (high or self.repeat_task):
                # A simulated pick takes no time, and could otherwise end before this line left.
                self._changed.wait_for(lambda: not self._lines_leaving, _LINE_LEAVES_WITHIN)

    def grip(self, pose: Numbers) -> None:
        """Have the robot grip at `pose`, a `Pose2D` or a `Pose`: `SimRobot(on_pick=sim.grip)`.

        The part within 2 mm of its x and y goes from `parts` to `picked`. A grip where no part is,
        or while the pick signal is low, is one of the `broken_rules`.
        """
        numbers = tuple(pose)
        x, y, *_ = arguments.numbers("pose", numbers, 3 if len(numbers) == 3 else 6)
        place = f"x {x:.3f}, y {y:.3f}"

        def distance(part: Pose2D) -> float:
            return math.hypot(part.x - x, part.y - y)

        with self._changed:
            self._clock.catch_up()
            if not self._pick_signal:
                self._break_rule(f"The arm gripped at {place} while the pick signal was low.")
            self._job.gripped()
            nearest = min(self.parts, key=distance, default=None)
            if nearest is None or distance(nearest) > _GRIP_REACH:
                self._break_rule(f"The arm gripped at {place}, where no part is.")
            elif not self.parts_stay:
                self.parts.remove(nearest)
                keep(self.picked, nearest)
            self._changed.notify_all()

    @property
    def arm_inside(self) -> bool:
        """Whether the arm is in the feeder. Your robot's stand-in sets it, for `broken_rules`."""
        return self._arm_inside

    @arm_inside.setter
    def arm_inside(self, inside: bool) -> None:
        with self._changed:
            if inside and not self._pick_signal:
                self._break_rule("The arm went into the feeder while the pick signal was low.")
            self._arm_inside = bool(inside)

    def broken_rules(self) -> list[str]:
        """Return a sentence for each unsafe thing so far. Ask once the program has ended.

        These are a grip where no part is, an arm inside while the pick signal is low, and a feeder
        that has been left running.
        """
        with self._changed:
            self._clock.catch_up()
            broken = list(self._broken_rules)
            if self.online and self._job.automatic:
                broken.append("The feeder was left running: its automatic is on.")
            if self._job.is_purging:
                broken.append("The feeder was left running: a purge is under way.")
        return broken

    def trigger(self) -> None:
        """Trigger the camera from outside, as a sensor or another client may at any time.

        It does what SE8 does, and nothing while the camera is offline or the pick signal is high.
        """
        with self._changed:
            self._clock.catch_up()
            self._set_event("8")
            self._changed.notify_all()

    def force(self, cell: str, value: float | str | None) -> None:
        """Make `cell` read `value` whatever the job does, or with None let it go.

        `force("L000", "STOP")` also changes the stream, and `force("M017", -1)` is a state that
        stays. It outlasts loading a job and `restart`.
        """
        with self._changed:
            if value is None:
                self._forced.pop(canonical(cell), None)
            else:
                self._forced[canonical(cell)] = checked(value)
            self._changed.notify_all()

    def fail_feeder(self) -> None:
        """Stop the feeder with an error: M016 is -1 and the task ERROR, until x=30 or x=16.

        Raises RuntimeError unless a production job is loaded.
        """
        with self._changed:
            if not isinstance(self._job, Production):
                raise RuntimeError(f"{self.job} is not a production job, so it has no feeder.")
            self._clock.catch_up()
            self._job.fail()
            self._changed.notify_all()

    def _break_rule(self, sentence: str) -> None:
        keep(self._broken_rules, sentence, _BROKEN_RULES_KEPT)

    def _connect(self, kind: Any, options: dict[str, Any]) -> Any:
        if self.login is None:
            host = f"[{self.host}]" if ":" in self.host else self.host
            return kind.serial(options.pop("url", f"socket://{host}:{self.port}"), **options)
        ours = {"host": self.host, "port": self.port, "user": self.user, "password": self.password}
        return kind.telnet(**ours | options)

    def _load(self, name: str | None, init_time: float) -> None:
        self._clock.clear()
        self._job_name = name
        self._kind = "plain" if name is None else self.jobs[name]
        firmware = Firmware(
            self._clock, self._forced, self._take_image, self._with_noise, self._stream_is_due
        )
        self._job = _KINDS[self._kind](self, firmware)
        self.cells.load_job(self._job.cells, keep_written=self.keep_written)
        saved = SavedJob.decode(b"" if name is None else self.files[name])
        self.cells.update(saved.cells)
        self.regions.update(saved.regions)
        if self.online:
            self._job.go_online(init_time)
            self._clock.catch_up()
        self._changed.notify_all()

    def _save(self, name: str) -> None:
        self.files[name] = SavedJob(self._kind, self.cells.save_job(), self.regions).encode()
        self._job_name = name

    def _switch(self, *, wanted: bool, held: bool) -> None:
        """The camera is online when Native Mode wants it and no operator holds it back."""
        with self._changed:
            self._clock.catch_up()
            was_online = self.online
            self._wanted_online, self._held_offline = bool(wanted), bool(held)
            if self.online and not was_online:
                self._job.go_online(self.init_time)
            elif was_online and not self.online:
                self._job.go_offline()
            self._changed.notify_all()

    def _stream_line(self) -> str | None:
        return self._job.stream_line()

    def _start(self) -> None:
        self._clock.start()
        super()._start()

    def _stop(self) -> None:
        super()._stop()
        self._clock.stop()

    def _forget(self) -> None:
        self._lose_power()
        job, self._wanted_online = self.startup or (next(iter(self.jobs), None), True)
        self._load(job if job in self.jobs else None, self.init_time)
