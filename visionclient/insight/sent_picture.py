"""The picture on which a camera's job may still be at work, as this computer remembers it.

The end of that run would pass for the end of the next picture's, whichever client sends it. Call
these functions only while you have the turn.
"""

from __future__ import annotations

import json
from typing import NamedTuple

from .._core.device_record import DeviceRecord

_NOTE = "picture"


class SentPicture(NamedTuple):
    """How to know that the job has run on a picture: `cell` changes, and then `settle` passes."""

    cell: str | None
    #: A fingerprint of what the cell held before.
    before: str
    settle: float


def remember(record: DeviceRecord, picture: SentPicture) -> None:
    """Note that `picture` is about to be sent."""
    record.write(_NOTE, json.dumps(picture))


def recall(record: DeviceRecord) -> SentPicture | None:
    """Return the picture whose run has not been seen to end, if there is one."""
    try:
        return SentPicture(*json.loads(record.read(_NOTE) or ""))
    except ValueError:  # There is no note, or its program died while writing it, before the send.
        return None


def forget(record: DeviceRecord) -> None:
    """Note that the job is at work on no picture."""
    if record.read(_NOTE):
        record.write(_NOTE, "")
