"""Native Mode beyond the feedWare manual: files, images, settings and the extended commands."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from html import escape

from . import native
from .blocks import Block, Reply, Upload, read_upload
from .cells import ENCODING, Value, canonical
from .files import JOB_ID, is_job
from .job import JobHost
from .native import bare
from .picture import is_bmp
from .statuses import DONE, INVALID, NO_ACCESS, REFUSED, UNKNOWN

#: The camera lists this file, and gives it out only through RS.
_SETTINGS_FILE = "proc.set"
_NEW_NAME = re.compile(r'(RAMDisk/|SDCARD/)?[^/\\:*?"<>|\x00-\x1f]+')
_GET_CELL = re.compile(r'GetCellValue\(\s*"([^"]*)"\s*\)', re.IGNORECASE)
_SET_CELL = re.compile(r'SetCellValue\(\s*"([^"]*)"\s*,\s*(?:"(.*)"|(\S+?))\s*\)', re.IGNORECASE)
_SET_STARTUP = re.compile(r'SetStartup\(\s*"([^"]*)"\s*,\s*([01])\s*\)', re.IGNORECASE)
_DECIMAL = r"[+-]?[0-9]{1,9}(\.[0-9]+)?"
_SIX_NUMBERS = re.compile(rf"{_DECIMAL}( {_DECIMAL}){{5}}")


def run(sim: JobHost, name: str, argument: str, upload: Upload | None) -> Reply:
    """Run any command. `upload` is the block of a write, unless the write was refused early."""
    if name not in _COMMANDS and name not in _UPLOADS:
        return native.run(sim, name, argument)
    sim._clock.catch_up()
    if name in _COMMANDS:
        return _COMMANDS[name](sim, argument) if sim.full_access or name == "GL" else [NO_ACCESS]
    status = _may_write(sim, name, argument)
    if status != DONE or upload is None:
        return [REFUSED if status == DONE else status]
    return [_UPLOADS[name](sim, argument, upload) if upload.status == DONE else upload.status]


def receive(sim: JobHost, name: str, argument: str, lines: Iterator[bytes]) -> Upload | None:
    """Read the lines that belong to a command, if it has any. The caller holds no lock."""
    if name not in _UPLOADS or (argument and name != "WJ"):
        return None
    if sim.refuse_early and _may_write(sim, name, argument) != DONE:
        return None
    return read_upload(lines, named=name in ("WF", "WJ"), memory=sim.memory)


def _may_write(sim: JobHost, name: str, argument: str) -> int:
    """Return the status that a write command gets whatever its block holds, or 1."""
    if argument and name != "WJ":
        return UNKNOWN
    if not sim.full_access:
        return NO_ACCESS
    if name == "WJ" and not JOB_ID.fullmatch(argument):
        return INVALID
    return REFUSED if sim.online or sim._loading else DONE


# Files, by name and by ID


def _list_files(sim: JobHost, argument: str) -> Reply:
    if argument.lower() != " filelist":
        return [INVALID]
    names = [native.shown(sim, name) for name in dict.fromkeys([*sim.files, _SETTINGS_FILE])]
    return [DONE, len(names), *names]


def _read_file(sim: JobHost, argument: str) -> Reply:
    name = native.stored(sim, argument)
    if not name:
        return [INVALID]
    if name not in sim.files or (sim.jobs_only and name not in sim.jobs):
        return [REFUSED]
    return [DONE, argument, Block(sim.files[name], sim.size_in_bytes)]


def _read_job(sim: JobHost, argument: str) -> Reply:
    if not JOB_ID.fullmatch(argument):
        return [INVALID]
    name = sim._files.with_id(int(argument))
    return [DONE, name, Block(sim.files[name])] if name else [REFUSED]


def _write_file(sim: JobHost, _: str, upload: Upload) -> int:
    name = native.stored(sim, upload.name)
    allowed = is_job(name) if sim.jobs_only else name != _SETTINGS_FILE
    if not (allowed and _NEW_NAME.fullmatch(name)):
        return REFUSED
    sim.files[name] = upload.data
    return DONE


def _write_job(sim: JobHost, argument: str, upload: Upload) -> int:
    name = f"{int(argument)}{upload.name}"
    if not (is_job(name) and _NEW_NAME.fullmatch(name)):
        return REFUSED
    _free_id(sim, int(argument), name)
    sim.files[name] = upload.data
    return DONE


def _free_id(sim: JobHost, number: int, name: str) -> None:
    """Delete the job that has the ID, unless it is `name`: an ID holds one job."""
    holder = sim._files.with_id(number)
    if holder and holder != name:
        del sim.files[holder]


def _save_file(sim: JobHost, argument: str, number: int | None = None) -> Reply:
    name = native.stored(sim, argument)
    if not (is_job(name) and _NEW_NAME.fullmatch(name)):
        return [INVALID]
    if sim._loading or (sim.online and not sim.save_online):
        return [REFUSED]
    if number is not None:
        _free_id(sim, number, name)
    sim._save(name)
    return [DONE]


def _save_job(sim: JobHost, argument: str) -> Reply:
    number = JOB_ID.match(argument)
    if not number:
        return [INVALID]
    return _save_file(sim, f"{int(number[0])}{argument[number.end() :]}", int(number[0]))


def _delete_file(sim: JobHost, argument: str) -> Reply:
    name = native.stored(sim, argument)
    if not name:
        return [INVALID]
    if sim.online or name not in sim.files:
        return [REFUSED]
    del sim.files[name]
    return [DONE]


def _delete_job(sim: JobHost, argument: str) -> Reply:
    if not JOB_ID.fullmatch(argument):
        return [INVALID]
    name = sim._files.with_id(int(argument))
    return _delete_file(sim, name) if name else [REFUSED]


# Images and settings


def _read_image(sim: JobHost) -> Reply:
    return [DONE, Block(sim.image, sim.size_in_bytes, checksum_apart=False)]


def _write_image(sim: JobHost, _: str, upload: Upload) -> int:
    if not is_bmp(upload.data):
        return REFUSED
    sim._inspect(sim.recognition_time, upload.data)
    if not sim.late_results and native.spend(sim, sim.recognition_time):
        sim._clock.catch_up()
    return DONE


def _write_settings(sim: JobHost, _: str, upload: Upload) -> int:
    sim.settings = upload.data
    if sim.vision_suite:  # It has no TS.
        sim.stored_settings = upload.data
    return DONE


def _store_settings(sim: JobHost) -> Reply:
    if sim.vision_suite:
        return [UNKNOWN]
    if sim.online:
        return [REFUSED]
    sim.stored_settings, sim.stored_startup = sim.settings, sim.startup
    return [DONE]


# The rest


def _set_region(sim: JobHost, argument: str) -> Reply:
    names = {canonical(name): name for name in sim.regions}
    name, numbers = native.target(sim, argument, names)
    if name is None:
        return [INVALID]
    if name not in names or not _SIX_NUMBERS.fullmatch(numbers):
        return [REFUSED]
    sim.regions[names[name]] = tuple(map(float, numbers.split()))
    return [DONE]


def _lock_address(sim: JobHost, argument: str) -> Reply:
    if argument not in ("0", "1"):
        return [INVALID]
    sim.address_locked = argument == "1"
    return [DONE]


def _put(sim: JobHost, argument: str) -> Reply:
    """Put Update only tells the camera whether to refresh a display, and the simulator has none."""
    words = argument.lower().split()
    if len(words) != 2 or words[0] not in ("live", "update") or words[1] not in ("0", "1"):
        return [INVALID]
    if words[0] == "live":
        sim.live = words[1] == "1"
    return [DONE]


def _restart(sim: JobHost) -> Reply:
    sim._forget()
    sim._go_away(sim.restart_time)
    return []


def _evaluate(sim: JobHost, argument: str) -> Reply:
    if not argument.startswith(" "):
        return [UNKNOWN]
    expression = argument.strip()
    if expression in sim.expressions:
        xml = _xml(sim.expressions[expression])
    elif call := _GET_CELL.fullmatch(expression):
        name = _cell_named(sim, call[1])
        if name is None:
            return [INVALID]
        xml = _xml(sim._job.read(name))
    elif call := _SET_CELL.fullmatch(expression):
        status = _set_cell(sim, call[1], text=call[2], number=call[3])
        if status != DONE:
            return [status]
        xml = _xml(1)
    elif call := _SET_STARTUP.fullmatch(expression):
        job = native.stored(sim, call[1])
        if job and job not in sim.jobs:
            return [REFUSED]
        sim.startup = job or None, call[2] == "1"
        if sim.vision_suite:  # It has no TS.
            sim.stored_startup = sim.startup
        xml = _xml(1)
    else:
        return [REFUSED]
    return [DONE, len(xml) + (len(sim.line_end) if sim.count_line_end else 0), xml]


def _set_cell(sim: JobHost, cell: str, text: str | None, number: str) -> int:
    name = _cell_named(sim, cell)
    if name is None:
        return INVALID
    if text is not None:
        status = native.store(sim, str, name, text)
    else:
        kind = int if isinstance(sim.cells.get(name), int) else float
        status = native.store(sim, kind, name, number)
    return DONE if status == DONE else REFUSED


def _cell_named(sim: JobHost, text: str) -> str | None:
    """In an expression, a cell's row need not have three digits."""
    try:
        return native.target(sim, canonical(text))[0]
    except ValueError:
        return None


def _xml(value: Value | bytes) -> str:
    if isinstance(value, bytes):
        return value.decode(ENCODING)
    if isinstance(value, str):
        return f"<String>{escape(value, quote=False)}</String>"
    return f"<Float>{value:.3f}</Float>"


_COMMANDS: dict[str, Callable[[JobHost, str], Reply]] = {
    "Get": _list_files,
    "RF": _read_file,
    "RJ": _read_job,
    "TF": _save_file,
    "TJ": _save_job,
    "DF": _delete_file,
    "DJ": _delete_job,
    "RI": bare(_read_image),
    "RB": bare(_read_image),
    "RS": bare(lambda sim: [DONE, Block(sim.settings)]),
    "TS": bare(_store_settings),
    "SR": _set_region,
    "SL": _lock_address,
    "GL": bare(lambda sim: [int(sim.address_locked)]),
    "Put": _put,
    "RT": bare(_restart),
    "EV": _evaluate,
}
_UPLOADS: dict[str, Callable[[JobHost, str, Upload], int]] = {
    "WF": _write_file,
    "WJ": _write_job,
    "WI": _write_image,
    "WB": _write_image,
    "WS": _write_settings,
}
#: The name of every command that the camera knows.
NAMES = (*native.NAMES, *_COMMANDS, *_UPLOADS)
