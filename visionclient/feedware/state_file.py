"""The file that says whether the arm is inside the feeder: this computer's record, or a copy."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import NamedTuple

from .._values.files import read_bytes, replace_file

#: Where to keep a copy of the record, for other computers.
StatePath = str | os.PathLike[str] | None

NOT_ENDED = "a pick or a calibration move has not ended well"

_FORMAT, _VERSION = "visionclient feeder state", 1
_LONGEST = 4096  # In bytes. Ours have fewer than 120.


class ArmState(NamedTuple):
    """What a file says."""

    #: Why the file does not show that the arm is out, or "" if it does.
    objection: str = ""
    #: Whether the arm is known to be out although the pick signal may still be high.
    signal_may_be_high: bool = False


def write(
    path: Path, arm_inside: bool, *, signal_may_be_high: bool = False, public: bool = False
) -> None:
    """Replace the file in one step, and return once it is on the disk. Raises OSError.

    Every account can read a `public` file.
    """
    state = {"format": _FORMAT, "version": _VERSION, "arm_inside": arm_inside}
    if signal_may_be_high:
        state["signal_may_be_high"] = True
    replace_file(path, json.dumps(state).encode() + b"\n", public=public)


def read(path: Path) -> ArmState:
    """Return what the file says. A missing file means that the arm is out."""
    try:
        state = json.loads(read_bytes(path, _LONGEST))
    except FileNotFoundError:
        return ArmState()
    except (OSError, ValueError, RecursionError) as error:
        return ArmState(f"{path} cannot be read ({error})")
    if not isinstance(state, dict) or state.get("format") != _FORMAT:
        return ArmState(f"{path} is not a feeder's state file")
    if (version := state.get("version")) != _VERSION:
        return ArmState(f"{path} has version {version!r}, and this release reads {_VERSION}")
    if state.get("arm_inside") is not False:
        return ArmState(f"{NOT_ENDED} (see {path})")
    return ArmState(signal_may_be_high=state.get("signal_may_be_high") is True)


def require_ours(path: Path) -> None:
    """Raise ValueError unless the file is missing, empty, or a state file, whole or damaged."""
    try:
        content = read_bytes(path, _LONGEST).replace(b"\0", b"")  # UTF-16, or a power cut's zeros.
    except FileNotFoundError:
        return
    if content.strip() and _FORMAT.encode() not in content:
        raise ValueError(
            f"{path} is not a feeder's state file, so it will not be replaced. Give state_file= "
            "another path, or delete that file"
        )
