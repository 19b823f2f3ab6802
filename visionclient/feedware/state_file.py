"""The file that tells the next program whether the arm was inside the feeder."""

from __future__ import annotations

import json
from pathlib import Path

from .._values.files import replace_file

_FORMAT, _VERSION = "visionclient feeder state", 1
_LONGEST = 4096  # In bytes. Ours have fewer than 100.


def write(path: Path, arm_inside: bool) -> None:
    """Replace the file in one step, and return once it is on the disk. Raises OSError."""
    state = {"format": _FORMAT, "version": _VERSION, "arm_inside": arm_inside}
    replace_file(path, json.dumps(state).encode() + b"\n")


def objection(path: Path) -> str:
    """Return why the file does not show that the arm is out, or "" if it does or is missing."""
    try:
        with path.open("rb") as file:
            # From bytes, json detects UTF-16 and a byte-order mark, which an editor may add.
            state = json.loads(file.read(_LONGEST))
    except FileNotFoundError:
        return ""
    except (OSError, ValueError, RecursionError) as error:
        return f"the state file {path} cannot be read ({error})"
    if not isinstance(state, dict) or state.get("format") != _FORMAT:
        return f"{path} is not a feeder's state file (confirming will replace it)"
    if (version := state.get("version")) != _VERSION:
        return f"the state file {path} has version {version!r}, and this release reads {_VERSION}"
    if state.get("arm_inside") is False:
        return ""
    return f"the state file {path} shows a pick or a calibration move that has not ended"
