"""Copying a whole camera to a folder and back, without overwriting what belongs to another."""

from __future__ import annotations

import logging
import tempfile

from .._core.session import Session
from .._values.records import local_now
from .._values.rendering import printable
from ..errors import NotReady, ProtocolError, StatusError, Unsafe, VisionError
from ..progress import Report
from .backup_folder import SETTINGS, BackupFolder, Index, digest
from .codec import JOB_ENDINGS
from .files import FileCommands
from .results import Backup, CameraInfo

_log = logging.getLogger("visionclient")


def back_up(
    camera: FileCommands, address: str, folder: BackupFolder, other_camera: bool, report: Report
) -> Backup:
    """Read everything from the camera, and only then write to the folder."""
    info = _info(camera)
    serial_number = info.serial_number if info else None
    names = _names(camera, folder)
    _check_folder(folder, serial_number, list(names), other_camera)
    job = _loaded_job(camera)
    folder.path.mkdir(parents=True, exist_ok=True)
    digests: dict[str, str] = {}
    sizes: list[int] = []
    skipped: list[str] = []
    # The system deletes this file even if the program is killed.
    with tempfile.TemporaryFile() as download:
        for done, (name, name_on_camera) in enumerate(names.items()):
            report(done, len(names), printable(name))
            try:
                if name == SETTINGS:
                    data = camera.read_settings()
                else:
                    data = camera.read_file(name_on_camera)
            except StatusError as refusal:
                _skip(name, refusal, skipped)
                continue
            download.write(data)
            sizes.append(len(data))
            digests[name] = digest(data)
        index = Index(
            serial_number=serial_number,
            date=local_now().isoformat(timespec="seconds"),
            address=address,
            firmware=info.application_version if info else None,
            job=job,
            files=digests,
        )
        _check_folder(folder, serial_number, list(digests), other_camera)  # Minutes have passed.
        _require_no_loss(folder, serial_number, skipped)
        download.seek(0)
        folder.replace(index, map(download.read, sizes))
    report(len(names), len(names), "")
    return Backup(tuple(digests), tuple(skipped), job)


def check_source(
    camera: FileCommands, folder: BackupFolder, index: Index, other_camera: bool
) -> bool:
    """Tell whether a backup is this camera's own. If not, raise `Unsafe` unless `other_camera`."""
    info = _info(camera)
    doubt = _doubt(folder, index, info.serial_number if info else None)
    if doubt and not other_camera:
        raise Unsafe(
            f"{doubt} Nothing was written. Check the address and the folder. To replace this "
            "camera's jobs by the backup's, give other_camera=True, or --other-camera."
        )
    return not doubt


def write_all(
    camera: FileCommands,
    session: Session,
    folder: BackupFolder,
    index: Index,
    settings: bool,
    report: Report,
) -> Backup:
    """Write a backup's files to the offline camera, and load its job."""
    names = [name for name in index.files if settings or name != SETTINGS]
    written: list[str] = []
    skipped: list[str] = []
    for done, name in enumerate(names):
        report(done, len(names), printable(name))
        data = folder.read_file(index, name)
        try:
            _write_file(camera, session, name, data, skipped)
        except VisionError as error:
            error.args = (
                f"{error.message} The restore has stopped at {name!r}, after {len(written)} of "
                f"{len(names)} files. The camera may now hold old and new files, so restore again.",
            )
            raise
        if name not in skipped:
            written.append(name)
    job = index.job if index.job in written else None
    if job is not None:  # Or the camera would go on with the job in its memory.
        camera.load_job(job)
    report(len(names), len(names), "")
    return Backup(tuple(written), tuple(skipped), job)


def _write_file(
    camera: FileCommands, session: Session, name: str, data: bytes, skipped: list[str]
) -> None:
    try:
        if name == SETTINGS:
            with session.sequence("restore"):
                camera.write_settings(data)
                camera.save_settings()
        else:
            camera.write_file(name, data)
    except StatusError as refusal:
        if camera.online():  # Somebody has put it online, so the file is not at fault.
            raise
        _skip(name, refusal, skipped)


def _names(camera: FileCommands, folder: BackupFolder) -> dict[str, str]:
    """Return the camera's name for each file, by its name in the folder. The settings come last."""
    names: dict[str, str] = {}
    taken = set()
    for name_on_camera in camera.files():
        name = _without_slash(name_on_camera)
        if name.lower() == SETTINGS:
            continue
        if not folder.has_place_for(name) or name.lower() in taken:
            raise ProtocolError(
                f"The camera lists a file {name!r}, which cannot have a place of its own inside "
                f"{folder.path}. Rename or delete it on the camera."
            )
        taken.add(name.lower())
        names[name] = name_on_camera
    names[SETTINGS] = SETTINGS
    return names


def _check_folder(
    folder: BackupFolder, serial_number: str | None, names: list[str], other_camera: bool
) -> None:
    """Raise `Unsafe` if a backup would destroy another camera's, or a file of the user's."""
    index = folder.read_index()
    if index and not other_camera and (doubt := _doubt(folder, index, serial_number)):
        raise Unsafe(
            f"{doubt} Nothing was written. Give each camera a folder of its own. To replace that "
            "backup, give other_camera=True, or --other-camera."
        )
    if in_the_way := folder.files_in_the_way(names):
        raise Unsafe(
            f"{folder.path} has a file {in_the_way[0]!r} that no backup wrote, or that was changed "
            "since. Nothing was written. Move that file away, or use another folder."
        )


def _require_no_loss(folder: BackupFolder, serial_number: str | None, skipped: list[str]) -> None:
    """Raise `Unsafe` if the new backup would replace the only copy of a file that it lacks."""
    last = folder.read_index()
    if last is None:
        return
    if serial_number and last.serial_number and serial_number != last.serial_number:
        return  # The user has asked to replace another camera's backup.
    saved = {name.lower() for name in last.files}
    for name in skipped:
        if name.lower() in saved:
            raise Unsafe(
                f"The camera has refused to transfer {name!r}, which the last backup in "
                f"{folder.path} has. Nothing was written. Try again, or use another folder."
            )


def _doubt(folder: BackupFolder, index: Index, serial_number: str | None) -> str | None:
    """Say why a backup may not be from the camera with this serial number, or return None."""
    if not serial_number:
        return f"The camera gives no serial number, so {folder.path} may hold another's backup."
    if not index.serial_number:
        return f"The backup in {folder.path} does not say which camera it is from."
    if index.serial_number != serial_number:
        return (
            f"The backup in {folder.path} is from the camera with the serial number "
            f"{index.serial_number!r}, and this one has {serial_number!r}."
        )
    return None


def _skip(name: str, refusal: StatusError, skipped: list[str]) -> None:
    """Some cameras transfer nothing but jobs. Any other refusal is raised."""
    if refusal.code != -2 or name == SETTINGS or name.lower().endswith(JOB_ENDINGS):
        raise refusal
    _log.warning("%r was left out: the camera refuses to transfer it.", name)
    skipped.append(name)


def _info(camera: FileCommands) -> CameraInfo | None:
    try:
        return camera.info()
    except (StatusError, ProtocolError):  # Such a camera can still be copied.
        return None


def _loaded_job(camera: FileCommands) -> str | None:
    try:
        return _without_slash(camera.job())
    except NotReady as error:
        if error.code != -2:
            raise
        return None


def _without_slash(name: str) -> str:
    return name.removeprefix("/")  # A Vision Suite camera may put a slash before each name.
