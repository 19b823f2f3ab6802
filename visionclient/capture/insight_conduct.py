"""The rules for a program that drives an In-Sight camera or feedWare."""

from __future__ import annotations

from .results import CapturedMessage
from .transcript import Transcript

#: These only read. Sent after another command, their answer proves where that one's reply ends.
END_MARKS = ("GO", "GI")

_LOADS = ("LF", "SJ")
_START_FEEDER, _STOP_FEEDER, _START_STREAM = "SIT0120", "SIT0121", 'SM"START"0'


class InSightConduct:
    """Is told each command with its outcome, and gives its remarks to the transcript."""

    def __init__(self, transcript: Transcript) -> None:
        self._transcript = transcript
        self._is_online: bool | None = None
        self._has_wrong_job = False
        self._is_inspecting = False
        #: The command that started the feeder, until one stops it.
        self._feeder_start: CapturedMessage | None = None

    def command(self, message: CapturedMessage, was_hasty: bool) -> None:
        """Judge one command. With `was_hasty`, it was sent before the last one had its status."""
        name = message.command
        request = message.request.upper().replace(" ", "")
        fail = self._transcript.fail
        note = self._transcript.note
        if was_hasty and name not in END_MARKS:
            fail(
                message,
                "not_waited",
                "This command was sent before the last one was answered. The manual says to wait "
                "for each status.",
            )
        if message.status == 0:
            note(message, "unknown_command", "The camera does not know this command.")
        if name == "GV" and self._is_inspecting:
            note(
                message,
                "read_too_early",
                "SE8 is answered before the inspection has run, so this may be the last part's "
                "value. SW8 is answered after it.",
            )
        if name in ("GV", "SW", "SE"):
            self._is_inspecting = request == "SE8" and message.status == 1
        if name in _LOADS:
            if message.status == -2 and self._is_online:
                reason = "A job can be loaded only while the camera is offline. Send SO0 first."
                fail(message, "load_while_online", reason)
            self._has_wrong_job = message.status not in (1, None)
        if request == _START_STREAM and self._has_wrong_job:
            reason = "The job could not be loaded, and the program starts production all the same."
            fail(message, "wrong_job", f"{reason} The positions are those of another job.")
        self._follow_state(message, request)

    def lose_track(self) -> None:
        """Learn that some commands are missing from the capture."""
        self._is_online = self._feeder_start = None
        self._has_wrong_job = self._is_inspecting = False

    def finish(self) -> None:
        """Judge what the controller has left undone, if it has ended."""
        if self._feeder_start and self._transcript.has_ended:
            self._transcript.note(
                self._feeder_start,
                "feeder_left_running",
                f"The traffic ends, and the feeder still runs. {_STOP_FEEDER} stops it.",
            )

    def _follow_state(self, message: CapturedMessage, request: str) -> None:
        if message.command == "GO" and message.reply in ("0", "1"):
            self._is_online = message.reply == "1"
        elif message.command == "SO":
            self._is_online = request == "SO1" if message.status == 1 else None
        elif request == _START_FEEDER and message.status == 1:
            self._feeder_start = message
        elif request == _STOP_FEEDER:
            self._feeder_start = None
