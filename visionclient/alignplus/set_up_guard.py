"""The images of a calibration or a training, which AlignPlus forgets when it restarts.

No reply shows a restart, but each one ends the connection. So the commands of one calibration or
training must all go out on one connection.
"""

from __future__ import annotations

from collections.abc import Mapping

from ..errors import Unsafe
from .codec import ACQUIRE_ONLY, PROCESS_ONLY, CommandString

#: The command that each of these builds on, at the same step.
_BUILDS_ON = {"HEE": "HEB", "AC": "ACB", "TTR": "TT"}
#: The commands that take an image at each camera position, and process them all at the last.
_AT_EACH_POSITION = ("IC", "TA", "TT")


class SetUpGuard:
    """Follows the single calibration and training commands. Call its methods with the turn."""

    def __init__(self, task_steps: Mapping[int, list[int]]) -> None:
        self._task_steps = task_steps
        # For a key and a step, the connection on which it succeeded, or None if it failed.
        self._begun: dict[tuple[str, int], int | None] = {}
        self._images: dict[tuple[str, int], int | None] = {}

    def begin(self, request: CommandString, connection: int | None) -> bool:
        """Raise `Unsafe` if what the command builds on may be lost. Tell if it builds on any."""
        if request.set_up_id is None:
            return False
        step = request.set_up_id % ACQUIRE_ONLY
        earlier = [self._images[image] for image in self._own_images(request)]
        first = _BUILDS_ON.get(request.key, ""), step
        if first in self._begun:
            earlier.append(self._begun[first])
        if any(number is None or number != connection for number in earlier):
            raise refusal(request)
        return bool(earlier)

    def end(self, request: CommandString, connection: int | None) -> None:
        """Note a command that has succeeded on `connection`, or with None one that has failed."""
        if request.set_up_id is None:
            return
        key = request.key
        step = request.set_up_id % ACQUIRE_ONLY
        if key in _AT_EACH_POSITION and ACQUIRE_ONLY <= request.set_up_id < PROCESS_ONLY:
            self._images[key, step] = connection
            return
        if key in _BUILDS_ON.values():
            self._begun[key, step] = connection
        if connection is not None:
            for image in self._own_images(request):
                del self._images[image]
            if key in ("HEE", "TTR"):  # Nothing follows these.
                self._begun.pop((_BUILDS_ON[key], step), None)

    def _own_images(self, request: CommandString) -> list[tuple[str, int]]:
        """Return the earlier images that this command would process."""
        step = request.set_up_id
        if step is None or step >= ACQUIRE_ONLY:
            return []
        if step in self._task_steps:
            steps = [other for other in self._task_steps[step] if other != step]
        else:  # The setup wizard numbers the steps of a task without a gap.
            steps = []
            while (request.key, step - len(steps) - 1) in self._images:
                steps.append(step - len(steps) - 1)
        return [(request.key, other) for other in steps if (request.key, other) in self._images]


def refusal(request: CommandString) -> Unsafe:
    """Return the error for a command whose earlier ones may have been forgotten."""
    return Unsafe(
        f"{request.key} was not sent: an earlier command of this calibration or training has "
        "failed, or the connection has ended since then and AlignPlus may have restarted. Begin "
        "again with the first command."
    )
