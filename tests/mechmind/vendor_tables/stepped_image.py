"""A process image whose device runs one cycle for each read, so that every test is repeatable.

Each command takes the next answer of a script.
The script may leave out the answers to 901, and "nothing left" after a last page.
"""

from collections import deque

import attrs

from .image import (
    ACKNOWLEDGE,
    COMPLETE,
    DATA_ACKNOWLEDGE,
    DATA_READY,
    ENABLE,
    EXPOSED,
    HEARTBEAT,
    RESET_EXPOSURE,
    RESET_NOTIFY,
    TRIGGER,
    Inputs,
    command_in,
)
from .software import PAGED


def pose(n):
    return (n, -n, 0.5, 0, 0.0001, 180)


@attrs.define
class Answer:
    """`points` are the numbers of its poses. `values` are signals that follow the status."""

    status: int
    points: range | list = ()
    values: dict = attrs.Factory(dict)
    work: int = 1  # Cycles before the status. With 0, all happens in the cycle of the trigger.
    linger: int = 0  # Cycles of those for which Command Complete stays high.
    held: bool = False
    to_any: bool = False  # Whether it answers even a command that it does not fit.
    first: object = None  # Called as the command begins.
    breaks: tuple | None = None  # The poses after which it gives up, and the status for that.


class Device(Inputs):
    """Inputs and outputs each take `lag` cycles. A `hasty` one does not wait between poses."""

    def __init__(self, *answers, lag=0, hasty=False, manner=()):
        super().__init__()
        self._manner = dict(manner)  # That of the answers that are left out.
        self._last = None
        self.answers = deque(a if isinstance(a, Answer) else Answer(a) for a in answers)
        self.outputs = bytes(118)
        self.written, self.triggers = [bytes(118)], []
        self.messages, self.events = deque(), []
        self.cycle, self.frozen, self.faults = 0, False, deque()
        self._lag, self._hasty, self._work, self._edge = lag, hasty, None, False
        self._up, self._down = deque(), deque()

    @property
    def commands(self):
        return [command_in(image) for image in self.triggers]

    def when(self, condition, action):
        """Do `action` once, at the start of the first cycle in which `condition` holds."""
        self.events.append((condition, action))

    def run(self, cycles):
        for _ in range(cycles):
            self.read_inputs()

    def write_outputs(self, data):
        self.written.append(data)

    def read_inputs(self):
        for event in [event for event in self.events if event[0]()]:
            self.events.remove(event)
            event[1]()
        if self.faults:
            raise self.faults.popleft()
        outputs = self._delayed(self._down, self.written[-1], self.outputs)
        if not self.frozen:
            self._tick(outputs)
        return self._delayed(self._up, bytes(self.inputs), bytes(self.inputs))

    def _delayed(self, queue, new, meanwhile):
        queue.append(new)
        return queue.popleft() if len(queue) > self._lag else meanwhile

    def _tick(self, outputs):
        was, control, self.outputs = self.outputs[0], outputs[0], outputs
        self.cycle += 1
        self.signal(HEARTBEAT, self.cycle // 4 % 2)
        self._edge = control & TRIGGER and control & ENABLE and (self._edge or not was & TRIGGER)
        if not control & TRIGGER:
            self.signal(ACKNOWLEDGE, False)
        if control & RESET_EXPOSURE:
            self.signal(EXPOSED, False)
        if control & RESET_NOTIFY:
            self.put(notify_message=0)
        elif self.messages and not any(self.inputs[22:26]):
            self.put(notify_message=self.messages.popleft())
        if self._edge and not self._work:
            self._edge = False
            self.triggers.append(outputs)
            self._last = self._next_answer(self.commands[-1])
            self._work = self._serve(self._last)
        if self._work and next(self._work, True):
            self._work = None

    def _next_answer(self, command):
        scripted = self.answers[0] if self.answers else Answer(0)
        if not scripted.to_any:
            if command == 901 and scripted.status not in (1101, 1001, 1023):
                return Answer(1101, **self._manner)
            is_after_page = command in PAGED and self._last and self._last.points
            if is_after_page and scripted.status not in (1100, 1103, 2100, 1002):
                return Answer(1002, **self._manner)
        return self.answers.popleft()

    def _serve(self, answer):
        self.signal(ACKNOWLEDGE)
        if answer.first:
            answer.first()
        for cycle in range(answer.work):
            self.signal(COMPLETE, self.inputs[0] & COMPLETE and cycle < answer.linger)
            yield
        while answer.held:
            yield
        self.put(status_code=answer.status)
        if answer.points:
            self.put(send_pose_num=len(answer.points), send_pose_type=2)
        if answer.values:
            yield from [None] * answer.work
            self.put(**answer.values)
        for sent, n in enumerate(answer.points):
            if answer.breaks and sent == answer.breaks[0]:
                self.put(status_code=answer.breaks[1])
                break
            while self.outputs[0] & DATA_ACKNOWLEDGE and not self._hasty:
                yield
            self.put(target_pose=pose(n), target_label=n, target_speed=50 + n)
            self.signal(DATA_READY)
            yield
            while not self.outputs[0] & DATA_ACKNOWLEDGE:
                yield
            self.signal(DATA_READY, False)
        self.signal(COMPLETE)
