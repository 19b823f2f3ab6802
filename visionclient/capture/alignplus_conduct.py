"""The rules for a program that drives AlignPlus."""

from __future__ import annotations

import attrs

from .alignplus_commands import SentCommand
from .packets import remember
from .results import CapturedMessage
from .transcript import Transcript

_BUSY = -1008
_MALFORMED = (-1001, -1003, -1004)
_MAX_PARTS = 1000
_MAX_STEPS = 1000


@attrs.define
class Find:
    """One find. `ended` is the time of its result, and `computed` a command that did not wait."""

    ended: float | None = None
    has_failed: bool = False
    computed: CapturedMessage | None = None


class AlignPlusConduct:
    """Is told each command when it is sent and when it is answered."""

    def __init__(self, transcript: Transcript) -> None:
        self._transcript = transcript
        #: For each part ID, its latest find at each step.
        self._parts: dict[str, dict[int, Find]] = {}

    def sent(self, message: CapturedMessage, command: SentCommand) -> Find | None:
        """Judge a command. If it takes an image, return the find, to be given to `answered`."""
        if not command.part:
            return None
        finds = self._parts.get(command.part, {})
        remember(self._parts, command.part, finds, _MAX_PARTS)
        if command.computes:
            others = [find for step, find in finds.items() if step != command.finds]
            self._check_finds(message, command, others)
        if command.finds is None:
            return None
        replaced = finds.get(command.finds)
        if replaced and replaced.ended is None:
            self._check_unseen(replaced)
        find = Find()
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
            is_only_find = not command.computes
            find.has_failed = is_only_find and code is not None and code <= 0 and code != _BUSY
            if find.computed and time > find.computed.time:
                self._fail_too_early(find.computed)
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
        self, message: CapturedMessage, command: SentCommand, finds: list[Find]
    ) -> None:
        running = [find for find in finds if find.ended is None]
        if any(find.ended is not None and find.ended > message.time for find in finds):
            self._fail_too_early(message)
        elif running:  # The verdict waits for the result, which the capture may lack.
            running[-1].computed = running[-1].computed or message
        elif any(find.has_failed for find in finds):
            self._transcript.fail(
                message,
                "failed_find",
                "A find for this part has failed, and the program computes all the same. The "
                "result can come from the last part's features. Check the status of each find.",
            )
        elif not finds and command.finds is None and self._transcript.saw_everything:
            self._transcript.note(
                message,
                "no_find",
                "The traffic has no find for this part. Unless another controller has sent the "
                "finds, the result comes from the last part's features.",
            )

    def _fail_too_early(self, message: CapturedMessage) -> None:
        self._transcript.fail(
            message,
            "finds_not_ended",
            "This was sent before the part's finds had ended, so the result can come from the "
            "last part's features. A token only says that a find was received. Await its result.",
        )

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
