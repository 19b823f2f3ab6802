"""This computer's record of one feeder: whether an arm is inside, and who is using the feeder."""

from __future__ import annotations

import contextlib
import os
import sys
from pathlib import Path
from urllib.parse import quote

import platformdirs

from .._core.device_record import FOLDER_VARIABLE, turns_folder
from .._core.program_lock import ProgramLock
from ..errors import Unsafe
from . import state_file
from .state_file import ArmState

_SIMULATED = "SIM"  # How the serial number of a simulator begins.


class FeederRecord:
    """The record of the feeder under the camera with that serial number.

    It lies in a folder that all accounts share. The system may clean that folder, or give a service
    one that ends with it. So the account's own folder has a spare copy while the arm is inside.
    """

    def __init__(self, serial_number: str) -> None:
        wanted = _folders(serial_number)
        folders = [each for each in wanted if _prepare(each)]
        if not folders:
            raise _cannot_keep(f"{wanted[0]} is not a folder that this account can write to")
        self._path, *self._spares = [each / f"{_name(serial_number)}.json" for each in folders]
        self._lock = ProgramLock(self._path.with_suffix(".lock"))

    def try_to_lock(self) -> bool:
        """Become the feeder's user, unless another client is. The lock ends with its process."""
        try:
            return self._lock.try_to_acquire()
        except OSError as error:
            raise _cannot_keep(error) from error

    def unlock(self) -> None:
        """Let another client use the feeder."""
        self._lock.release()

    def read(self) -> ArmState:
        """Return what the record says."""
        for path in (self._path, *self._spares):
            if path.exists():
                return state_file.read(path)
        return ArmState()

    def write(self, arm_inside: bool, *, signal_may_be_high: bool = False) -> None:
        """Return once the record would outlive a power cut. Raises `Unsafe` if it cannot."""
        try:
            state_file.write(
                self._path, arm_inside, signal_may_be_high=signal_may_be_high, public=True
            )
            for spare in self._spares:
                if arm_inside:
                    state_file.write(spare, True)
                else:
                    spare.unlink(missing_ok=True)
        except OSError as error:
            raise _cannot_keep(error) from error


class PrivateRecord(FeederRecord):
    """The record of a replay. Its trace names a real camera, whose record must not be touched."""

    def __init__(self) -> None:
        self._state = ArmState()

    def try_to_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        pass

    def read(self) -> ArmState:
        return self._state

    def write(self, arm_inside: bool, *, signal_may_be_high: bool = False) -> None:
        self._state = ArmState(state_file.NOT_ENDED if arm_inside else "", signal_may_be_high)


def forget(serial_number: str) -> None:
    """Delete the record of a simulated camera. That of any other camera stays."""
    if not serial_number.startswith(_SIMULATED):
        return
    for folder in _folders(serial_number):
        for suffix in (".json", ".lock"):
            with contextlib.suppress(OSError):
                (folder / f"{_name(serial_number)}{suffix}").unlink()


def _name(serial_number: str) -> str:
    return f"feeder-{quote(serial_number, safe='')}"


def _folders(serial_number: str) -> list[Path]:
    """Return the folder that all accounts share, and then this account's own."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return [Path(chosen).absolute()]
    if serial_number.startswith(_SIMULATED):  # It needs no lasting folder, and must leave none.
        return [turns_folder()]
    return [_shared_folder(), platformdirs.user_state_path("visionclient", appauthor=False)]


def _shared_folder() -> Path:
    """Every account may write here, and a restart of the computer does not empty it."""
    if sys.platform == "win32":
        return Path(os.environ.get("PUBLIC", r"C:\Users\Public"), "visionclient")
    return Path("/var/tmp/visionclient")


def _prepare(folder: Path) -> bool:
    """Make the folder if it is missing, and tell whether this account can write to it."""
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True)
        if folder in (_shared_folder(), turns_folder()):
            folder.chmod(0o777)
    return folder.is_dir() and os.access(folder, os.W_OK)


def _cannot_keep(cause: object) -> Unsafe:
    return Unsafe(
        f"This computer cannot record whether the arm is inside the feeder: {cause}. Make room on "
        f"the disk, or set {FOLDER_VARIABLE} to a folder that this program can write to."
    )
