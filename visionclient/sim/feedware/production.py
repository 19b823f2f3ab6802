"""The production job: three states, the feeder's commands, and the parts on offer."""

from __future__ import annotations

import re
from functools import partial

from ...geometry import Pose2D
from ..motion import compose
from .cells import Cell, Value
from .job import TASK, Firmware, Job, keep
from .station import Station

FEEDER, PARAMETERS, INITIALISED = "M016", "M017", "M018"
_COMMAND, _AUTOMATIC_OFF = "E000", "T012"
_PURGE, _STOP, _INITIALISE, _CLEAR = 7, 15, 16, 30
_BACKLIGHT, _LIGHT_OFF, _LIGHT_ON = 27, 2, 3
_FEEDER_COMMAND = re.compile(r"x=([0-9]{1,3})")
_PARAMETER = re.compile(r"ab\[([0-9]{1,3})\]=([0-9]{1,3})")
#: The values that each parameter takes, and the direction of those that count turns.
_RANGES = {1: range(1, 11), 2: range(1, 11), _BACKLIGHT: range(_LIGHT_OFF, _LIGHT_ON + 1)}
_DIRECTIONS = {1: "forward", 2: "back"}

# A real command lasts seconds and a simulated one 50 ms, which a client on a busy machine could
# sleep through. So the feeder's state waits this many seconds for its 0 to be read once.
_LONGEST_HOLD = 2.0
_LONGEST_STOP = 0.05  # seconds


def part(number: int) -> Pose2D:
    """Return the part of that serial number. No two of the first billion are alike."""
    return Pose2D(
        (100_000 + number * 61_803 % 200_000) / 1000,
        (number * 41_421 % 149_999 - 75_000) / 1000,
        (number * 137_507 % 360_000 - 180_000) / 1000,
    )


def _pick_line(parts: list[Pose2D], multi_pick: bool) -> str:
    head = "Pick;"
    poses = parts
    if multi_pick:
        head = f"Pick;N{len(parts)};"
        poses = [*parts, Pose2D(0, 0, 0)][:2]
    return head + "".join(f"X{x:+08.3f};Y{y:+08.3f};C{c:+08.3f};" for x, y, c in poses)


def _parse(text: str) -> tuple[dict[int, int], int | None]:
    """Return the parameters in a feeder's text and the command after them, or raise ValueError."""
    words = text.split(" ")
    command = _FEEDER_COMMAND.fullmatch(words[-1])
    parameters = {}
    for word in words[:-1] if command else words:
        match = _PARAMETER.fullmatch(word)
        if not match or int(match[2]) not in _RANGES.get(int(match[1]), ()):
            raise ValueError(word)
        parameters[int(match[1])] = int(match[2])
    return parameters, int(command[1]) if command else None


class Production(Job):
    """Finds parts on the feeder and offers them to the robot."""

    def __init__(self, sim: Station, firmware: Firmware) -> None:
        super().__init__(sim, firmware)
        self.cells = {
            TASK: Cell("NoPart", writable=False),
            FEEDER: Cell(0.0, writable=False),
            PARAMETERS: Cell(-1.0, writable=False),
            INITIALISED: Cell(0.0, writable=False),
            _COMMAND: Cell(""),
            _AUTOMATIC_OFF: Cell(1, limits=(0, 1)),
        }
        self._offer: list[Pose2D] = []
        self._ready = self._busy = self._failed = self._recognising = False
        self._fall_unseen = False
        self._running_command: int | None = None
        self._light_wanted = sim.backlight

    @property
    def automatic(self) -> bool:
        return self.cells[_AUTOMATIC_OFF].value == 0

    @property
    def has_offer(self) -> bool:
        return bool(self._offer)

    @property
    def is_purging(self) -> bool:
        return self._busy and self._running_command == _PURGE

    def gripped(self) -> None:
        self._offer = []

    def go_online(self, init_time: float) -> None:
        self._failed = False
        for name, value in ((FEEDER, 0.0), (PARAMETERS, -1.0), (INITIALISED, 0.0)):
            self._show(name, value)
        self._clock.after("parameters", init_time / 2, lambda: self._show(PARAMETERS, 1.0))
        self._work("feeder", init_time, lambda: self._finish(_INITIALISE))
        if self.streaming:
            self._tick()

    def go_offline(self) -> None:
        super().go_offline()
        self._ready = self._busy = self._recognising = self._fall_unseen = False

    def read(self, name: str) -> Value:
        if name == TASK:
            self._look()
        value = super().read(name)
        if name == FEEDER and self._fall_unseen:
            self._fall_unseen = False
            if not self._busy:
                self._rise()
        return value

    def event(self, number: int, message: str | None) -> None:
        if number == 0 and message in ("Start", "Stop"):
            self.streaming = message == "Start"
            self._tick()
        elif number == 7:
            self._command(str(self.cells[_COMMAND].value))
        elif number == 8 and self.sim.late_results:
            self._recognising = True
            self._work("image", self.sim.recognition_time, self._inspected)
        elif number == 8:
            self._look()

    def stream_line(self) -> str | None:
        repeated = self.sim.repeat_task and self.sim.pick_signal and self.sim.online
        return str(super().read(TASK)) if self.streaming and (repeated or self._look()) else None

    def signal_fell(self) -> None:
        for taken in self._offer:
            if taken in self.sim.parts and not self.sim.parts_stay:
                self.sim.parts.remove(taken)
                keep(self.sim.picked, taken)
        self._offer = []
        super().signal_fell()
        self._recognising = True
        self._work("image", self.sim.recognition_time, self._recognised)

    def fail(self) -> None:
        """Stop the feeder with an error, until it is cleared or the feeder is initialised."""
        self._abandon("feeder")
        self._abandon("state")
        self._failed = True
        self._busy = False
        self._fall_unseen = False
        self._show(FEEDER, -1.0)

    def _tick(self) -> None:
        if self.streaming:
            self._clock.after("stream", self.sim.stream_period, self._trigger)

    def _trigger(self) -> None:
        self._firmware.stream_is_due()
        self._tick()

    def _recognised(self) -> None:
        self._recognising = False

    def _inspected(self) -> None:
        self._recognised()
        self._look()

    def _look(self) -> bool:
        """Take an image and put its task into the cell, unless no image can be taken now."""
        sim = self.sim
        if not sim.online or sim.pick_signal or self._recognising:
            return False
        reasons = (
            (TASK in self._firmware.forced, self._firmware.forced.get(TASK, "")),
            (super().read(FEEDER) == -1, "ERROR"),
            (not self.automatic, "STOP"),
            (self._busy or not self._ready or not sim.parts or not sim.backlight, "NoPart"),
        )
        self._firmware.take_image()
        task = next((task for holds, task in reasons if holds), None)
        parts_per_pick = 2 if sim.multi_pick else 1
        self._offer = sim.parts[:parts_per_pick] if task is None else []
        scale = sim.calibration_scale
        scaled = [Pose2D(scale * x, scale * y, theta) for x, y, theta in self._offer]
        seen = [self._firmware.with_noise(compose(sim.calibration_error, pose)) for pose in scaled]
        self._show(TASK, _pick_line(seen, sim.multi_pick) if task is None else task)
        return True

    def _command(self, text: str) -> None:
        """Hand `text` to the feeder. The camera has answered 1, whatever the feeder makes of it."""
        sim = self.sim
        keep(sim.feeder_commands, text)
        try:
            parameters, code = _parse(text)
        except ValueError:
            self._object(f"The feeder does not understand {text!r}.")
            self.fail()
            return
        refusals = (
            (sim.pick_signal and code not in (_STOP, _CLEAR), "the pick signal is high"),
            (self._failed and code not in (_STOP, _CLEAR, _INITIALISE), "it has an error"),
            (not self._ready and code not in (_STOP, _CLEAR, _INITIALISE), "it is not initialised"),
        )
        refusal = next((reason for holds, reason in refusals if holds), None)
        if refusal:
            self._object(f"The feeder ignored {text}: {refusal}.")
            return
        for number, value in parameters.items():
            if number == _BACKLIGHT:
                self._light_wanted = value == _LIGHT_ON
            else:
                sim.turns[_DIRECTIONS[number]] = value
        if code is None:
            return
        if code == _PURGE and self.automatic:
            self._object("A purge was started while the automatic was running.")
        if code == _STOP and self._failed:
            return
        self._failed = False
        self._busy = True
        self._running_command = code
        self._abandon("feeder")
        self._clock.after("state", sim.feeder_lag, self._fall)
        finish = partial(self._finish, code)
        if code in (_STOP, _CLEAR):  # These move nothing, so the pick signal does not hold them.
            self._clock.after(
                "feeder", sim.feeder_lag + min(sim.feeder_time, _LONGEST_STOP), finish
            )
        else:
            self._work("feeder", sim.feeder_lag + sim.feeder_time, finish)

    def _fall(self) -> None:
        self._fall_unseen = self.sim.hold_busy
        self._show(FEEDER, 0.0)

    def _finish(self, code: int) -> None:
        self._busy = False
        if code == _PURGE:
            self.sim.parts.clear()
        elif code == _BACKLIGHT:
            self.sim.backlight = self._light_wanted
        elif code == _INITIALISE:
            self._ready = True
            self._show(INITIALISED, 1.0)
        if self._fall_unseen:
            self._clock.after("state", _LONGEST_HOLD, self._rise)
        else:
            self._rise()

    def _rise(self) -> None:
        self._abandon("state")
        self._fall_unseen = False
        self._show(FEEDER, 1.0)
