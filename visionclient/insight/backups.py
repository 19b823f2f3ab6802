"""A whole camera in a folder: each file under its own name, the settings, and an index.

The index is written last, and has the SHA-256 of each file. So a restore takes only what belongs
to one whole backup, whatever else lies in the folder.
"""

from __future__ import annotations

import hashlib
import json
import re
import tempfile
from pathlib import Path
from time import monotonic

from .._core.journal import log
from .._core.scope import shielded
from .._values.files import rename, replace_file
from ..errors import LinkError, NotReady, ProtocolError, StatusError, VisionError, warn_unchecked
from ..progress import Report
from .commands import JOB_TIMEOUTS
from .files import FileCommands
from .results import Backup

INDEX = "visionclient-backup.json"
_VERSION = 1  # Of the index.
_SETTINGS = "proc.set"
_BUSY_PAUSE = 0.1  # In seconds.
# A part of a path that some system would not take as the plain name of a file.
_NOT_PLAIN = re.compile(
    r'[\x00-\x1f\\:*?"<>|]|[. ]\Z|\A\Z|\A(con|prn|aux|nul|com\d|lpt\d) *(\.|\Z)', re.IGNORECASE
)


def back_up(camera: FileCommands, folder: Path, report: Report) -> Backup:
    """Read everything into a hidden folder, and only then move it into place."""
    serial_number = _serial_number(camera)
    listed = [name for name in camera.files() if _local(name).lower() != _SETTINGS]
    names = [*map(_local, listed), _SETTINGS]
    taken = {INDEX}
    for name in names:
        if not _stays_inside(folder, name) or name.lower() in taken:
            raise ProtocolError(
                f"The camera lists a file {name!r}, which cannot have a place of its own inside "
                f"{folder}. Rename or delete it on the camera."
            )
        taken.add(name.lower())
    job = _loaded_job(camera)
    folder.mkdir(parents=True, exist_ok=True)
    digests, skipped = dict[str, str](), list[str]()
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=folder) as drafts:
        for done, name in enumerate(names):
            report(done, len(names), name)
            try:
                data = (
                    camera.read_settings() if name == _SETTINGS else camera.read_file(listed[done])
                )
            except StatusError as error:
                _skip(name, error, skipped)
                continue
            replace_file(Path(drafts, str(len(digests))), data)
            digests[name] = hashlib.sha256(data).hexdigest()
        for number, name in enumerate(digests):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            rename(Path(drafts, str(number)), folder / name)
    index = {"version": _VERSION, "serial_number": serial_number, "job": job, "files": digests}
    replace_file(folder / INDEX, json.dumps(index, indent=2).encode())
    report(len(names), len(names), "")
    return Backup(tuple(digests), tuple(skipped), job)


def restore(camera: FileCommands, folder: Path, settings: bool | None, report: Report) -> Backup:
    """Check the whole backup, and then write it while the camera is offline."""
    job, names, source = read_index(folder)
    if settings is None and _SETTINGS in names:
        settings = source is not None and source == _serial_number(camera)
        if not settings:
            warn_unchecked(
                f"The backup in {folder} is not known to be from this camera, so the camera keeps "
                "its own settings, with its address and users. Give settings=True if it replaces "
                "the backup's camera, or else settings=False."
            )
    names = [camera._name("a file's name", name) for name in names if settings or name != _SETTINGS]
    if not camera.online():
        return _write_all(camera, folder, job, names, report)
    try:
        with camera._wire.in_order():
            camera.set_online(False)
        result = _write_all(camera, folder, job, names, report)
    except BaseException as cause:
        may_be_busy = isinstance(cause, LinkError) or not isinstance(cause, Exception)
        try:
            with shielded():
                _go_online(camera, camera._limit(None, JOB_TIMEOUTS) if may_be_busy else 0.0)
        except VisionError as error:  # The first error tells the cause, and must not be replaced.
            log.error("The camera may have stayed offline: %s", error.message)
        raise
    with shielded():
        camera.set_online(True)
    return result


def read_index(folder: Path) -> tuple[str | None, list[str], object]:
    """Return a backup's loaded job, files and serial number. ValueError unless all are whole."""
    path = folder / INDEX
    try:
        index = json.loads(path.read_bytes())
        if index.get("version", _VERSION) != _VERSION:
            raise ValueError(f"this release reads version {_VERSION}: upgrade visionclient")
        job, digests = index["job"], dict(index["files"].items())
    except FileNotFoundError:
        raise ValueError(f"{folder} holds no backup: it has no {INDEX}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{path} is not the index of a backup: {error!r}") from None
    if job is not None and not isinstance(job, str):
        raise ValueError(f"{path} is not the index of a backup: its job is not a name")
    for name, digest in digests.items():
        if not (_stays_inside(folder, name) and (folder / name).is_file()):
            raise ValueError(f"{path} lists {name!r}, which is not a file in that folder")
        if hashlib.sha256((folder / name).read_bytes()).hexdigest() != digest:
            raise ValueError(f"{folder / name} has changed since {path} was written")
    return job, list(digests), index.get("serial_number")


def _write_all(
    camera: FileCommands, folder: Path, job: str | None, names: list[str], report: Report
) -> Backup:
    written, skipped = [], list[str]()
    for done, name in enumerate(names):
        report(done, len(names), name)
        data = (folder / name).read_bytes()
        try:
            if name == _SETTINGS:
                with camera._session.sequence():
                    camera.write_settings(data)
                    camera.save_settings()
            else:
                camera.write_file(name, data)
            written.append(name)
        except StatusError as error:
            if camera.online():  # Somebody has put it online, so the file is not at fault.
                raise
            _skip(name, error, skipped)
    if job in written and job is not None:  # Or the camera would go on with the job in its memory.
        camera.load_job(job)
    report(len(names), len(names), "")
    return Backup(tuple(written), tuple(skipped), job if job in written else None)


def _go_online(camera: FileCommands, wait: float) -> None:
    """A camera may refuse for as long as it works on a command that nobody waits for any more."""
    until = monotonic() + wait
    while True:
        try:
            return camera.set_online(True)
        except NotReady as error:
            if error.code != -2 or monotonic() >= until:
                raise
        if camera.online():
            return
        camera._session.pause(_BUSY_PAUSE)


def _skip(name: str, refusal: StatusError, skipped: list[str]) -> None:
    """Some cameras transfer nothing but jobs. Any other refusal is raised."""
    if refusal.code != -2 or name == _SETTINGS or name.lower().endswith((".job", ".jobx")):
        raise refusal
    log.warning("%s was left out: the camera refuses to transfer it.", name)
    skipped.append(name)


def _serial_number(camera: FileCommands) -> str | None:
    try:
        return camera.info().serial_number or None
    except (StatusError, ProtocolError):  # Such a camera can still be copied.
        return None


def _loaded_job(camera: FileCommands) -> str | None:
    try:
        return _local(camera.job())
    except NotReady as error:
        if error.code != -2:
            raise
        return None


def _local(name: str) -> str:
    return name.removeprefix("/")  # A Vision Suite camera may put a slash before each name.


def _stays_inside(folder: Path, name: str) -> bool:
    if any(map(_NOT_PLAIN.search, name.split("/"))):
        return False
    return (folder / name).resolve().is_relative_to(folder.resolve())
