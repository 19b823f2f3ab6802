"""The rules for a program that drives AlignPlus."""

from __future__ import annotations

from collections.abc import Mapping

import attrs

from .alignplus_commands import SentCommand
from .packets import remember
from .results import CapturedMessage
from .transcript import Transcript

_BUSY = -1008
_MALFORMED = (-1001, -1003, -1004)
_MAX_PARTS = 1000
_MAX_STEPS = 1000
_OTHER_STATION = (
    "That is right only if the find is for another station. The judge can tell if it has the file "
    'of "Export Command Sequence Info", as the application.'
)


@attrs.define(eq=False)
class Find:
    """One find. `sent` and `ended` are the times of its command and of its result."""

    sent: float
    acquires_only: bool
    ended: float | None = None
    has_failed: bool = False
    #: A computation that did not wait for the result, and whether it surely needs this find.
    computed: CapturedMessage | None = None
    is_needed: bool = False

    def runs_at(self, time: float) -> bool:
        """Tell whether it had been sent by then, and its result had not come."""
        return self.sent <= time and (self.ended is None or self.ended > time)

    def has_failed_by(self, time: float) -> bool:
        """Tell whether its result had come by then, and was a failure."""
        return self.has_failed and self.ended is not None and self.ended <= time


class AlignPlusConduct:
    """Is told each command when it is sent and when it is answered."""

    def __init__(self, transcript: Transcript) -> None:
        self._transcript = transcript
        #: For each part ID, its latest find at each step.
        self._parts: dict[str, dict[int, Find]] = {}
        #: For each computing StepID, the StepIDs of its finds, if the user has said so.
        self.needed_finds: Mapping[int, frozenset[int]] = {}

    def sent(self, message: CapturedMessage, command: SentCommand) -> Find | None:
        """Judge a command. If it takes an image, return the find, to be given to `answered`."""
        if not command.part:
            return None
        finds = self._parts.get(command.part, {})
        remember(self._parts, command.part, finds, _MAX_PARTS)
        if command.computes is not None:
            self._check_finds(message, command, finds, self.needed_finds.get(command.computes))
        if command.finds is None:
            return None
        replaced = finds.get(command.finds)
        if replaced and replaced.ended is None:
            self._check_unseen(replaced)
        find = Find(message.time, command.acquires_only)
        remember(finds, command.finds, find, _MAX_STEPS)
        return find

    def answered(
        self, message: CapturedMessage, command: SentCommand, find: Find | None, time: float
    ) -> None:
        """Judge the outcome of a command. Its message has no status if none could be read."""
        code = _system_code(message.status)
        if find:
            find.ended = time
            # The failure of a command that also computes may not be that of its find.
            is_only_find = command.computes is None
            find.has_failed = is_only_find and code is not None and code <= 0 and code != _BUSY
            if find.computed and time > find.computed.time:
                self._too_early(find.computed, find.is_needed)
            find.computed = None
        if code == _BUSY and command.finds is not None:
            self._transcript.note(
                message,
                "finder_busy",
                "The finder was still running, so it took no image. Wait for the result of a "
                "find before the next find of the same finder.",
            )
        elif code in _MALFORMED and message.request != "901":  # `check` sends that on purpose.
            self._transcript.fail(
                message,
                "malformed",
                "The device could not read this command. Compare it with the manual.",
            )

    def lose_track(self) -> None:
        """Learn that some commands are missing from the capture."""
        self._transcript.saw_everything = False
        self._parts.clear()

    def finish(self) -> None:
        """Judge the finds whose results never came."""
        for finds in self._parts.values():
            for find in finds.values():
                self._check_unseen(find)

    def _check_finds(
        self,
        message: CapturedMessage,
        command: SentCommand,
        by_step: dict[int, Find],
        needed: frozenset[int] | None,
    ) -> None:
        """Judge a computation. `needed` has the StepIDs of its finds, if they are known."""
        steps = by_step.keys() - {command.finds}
        if needed is None:
            lacks_a_find = not steps and command.finds is None
        else:
            lacks_a_find = bool(needed - steps - {command.finds})
            steps &= needed
        finds = [by_step[step] for step in sorted(steps)]
        running = [find for find in finds if find.runs_at(message.time)]
        failed = [find for find in finds if find.has_failed_by(message.time)]

        # Stations may share a part ID, so a bad find may be another station's. That is ruled out
        # if the application says whose it is, or if no find at all can have given features.
        bad = {*running, *failed}
        good = [find for find in finds if not (find.acquires_only or find in bad)]
        may_have_features = bool(good) or command.finds is not None
        is_sure = needed is not None or (self._transcript.saw_everything and not may_have_features)

        if any(find.ended is not None for find in running):
            self._too_early(message, is_sure)
        elif running:  # The verdict waits for the result, which the capture may lack.
            if running[-1].computed is None:
                running[-1].computed = message
                running[-1].is_needed = is_sure
        elif failed:
            self._remark(
                message,
                "failed_find",
                is_sure,
                "A find for this part has failed, and the program computes all the same. The "
                "result can come from the last part's features. Check the status of each find.",
            )
        elif lacks_a_find and self._transcript.saw_everything:
            self._transcript.note(
                message,
                "no_find",
                "The traffic lacks a find for this part. Unless another controller has sent it, "
                "the result comes from the last part's features.",
            )

    def _too_early(self, message: CapturedMessage, is_sure: bool) -> None:
        self._remark(
            message,
            "finds_not_ended",
            is_sure,
            "This was sent before the part's finds had ended, so the result can come from the "
            "last part's features. A token only says that a find was received. Await its result.",
        )

    def _remark(self, message: CapturedMessage, rule: str, is_sure: bool, reason: str) -> None:
        if is_sure:
            self._transcript.fail(message, rule, reason)
        else:
            self._transcript.note(message, rule, f"{reason} {_OTHER_STATION}")

    def _check_unseen(self, find: Find) -> None:
        if find.computed:
            self._transcript.note(
                find.computed,
                "finds_not_ended",
                "The traffic does not show that the part's finds had ended before this was sent. "
                "The program must wait for their results on ResultsToPLC.",
            )
            find.computed = None


def _system_code(status: int | None) -> int | None:
    """A failure's status also holds its StepID, in the digits from 10,000 on."""
    if status is None or status >= 0:
        return status
    return -(-status % 10_000)
