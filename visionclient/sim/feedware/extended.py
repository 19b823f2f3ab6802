"""Native Mode beyond the feedWare manual: files, images, settings and the extended commands."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator
from html import escape

from .blocks import Block, Reply, Upload, read_upload
from .cells import ENCODING, Value, canonical
from .files import JOB_ID, is_job
from .native import NativeCommands, bare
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


class ExtendedCommands(NativeCommands):
    """A base of `FeedWareSim`, which runs every command."""

    @abstractmethod
    def _save(self, name: str) -> None: ...

    def _run(self, name: str, argument: str, upload: Upload | None) -> Reply:
        """Run any command. `upload` is the block of a write, unless the write was refused early."""
        commands = self._extended()
        uploads = self._uploads()
        if name not in commands and name not in uploads:
            return self._run_basic(name, argument)
        self._clock.catch_up()
        if name in commands:
            return commands[name](argument) if self.full_access or name == "GL" else [NO_ACCESS]
        status = self._may_write(name, argument)
        if status != DONE or upload is None:
            return [REFUSED if status == DONE else status]
        return [uploads[name](argument, upload) if upload.status == DONE else upload.status]

    def _receive(self, name: str, argument: str, lines: Iterator[bytes]) -> Upload | None:
        """Read the lines that belong to a command, if it has any. The caller holds no lock."""
        if name not in self._uploads() or (argument and name != "WJ"):
            return None
        if self.refuse_early and self._may_write(name, argument) != DONE:
            return None
        return read_upload(lines, named=name in ("WF", "WJ"), memory=self.memory)

    def _command_names(self) -> tuple[str, ...]:
        return (*self._reads(), *self._writes(), *self._extended(), *self._uploads())

    def _extended(self) -> dict[str, Callable[[str], Reply]]:
        return {
            "Get": self._list_files,
            "RF": self._read_file,
            "RJ": self._read_job,
            "TF": self._save_file,
            "TJ": self._save_job,
            "DF": self._delete_file,
            "DJ": self._delete_job,
            "RI": bare(self._read_image),
            "RB": bare(self._read_image),
            "RS": bare(lambda: [DONE, Block(self.settings)]),
            "TS": bare(self._store_settings),
            "SR": self._set_region,
            "SL": self._lock_address,
            "GL": bare(lambda: [int(self.address_locked)]),
            "Put": self._put,
            "RT": bare(self._reboot),
            "EV": self._evaluate,
        }

    def _uploads(self) -> dict[str, Callable[[str, Upload], int]]:
        return {
            "WF": self._write_file,
            "WJ": self._write_job,
            "WI": self._write_image,
            "WB": self._write_image,
            "WS": self._write_settings,
        }

    def _may_write(self, name: str, argument: str) -> int:
        """Return the status that a write command gets whatever its block holds, or 1."""
        if argument and name != "WJ":
            return UNKNOWN
        if not self.full_access:
            return NO_ACCESS
        if name == "WJ" and not JOB_ID.fullmatch(argument):
            return INVALID
        return REFUSED if self.online or self._loading else DONE

    # Files, by name and by ID

    def _list_files(self, argument: str) -> Reply:
        if argument.lower() != " filelist":
            return [INVALID]
        names = [self._shown(name) for name in dict.fromkeys([*self.files, _SETTINGS_FILE])]
        return [DONE, len(names), *names]

    def _read_file(self, argument: str) -> Reply:
        name = self._stored(argument)
        if not name:
            return [INVALID]
        if name not in self.files or (self.jobs_only and name not in self.jobs):
            return [REFUSED]
        return [DONE, argument, Block(self.files[name], self.size_in_bytes)]

    def _read_job(self, argument: str) -> Reply:
        if not JOB_ID.fullmatch(argument):
            return [INVALID]
        name = self._files.with_id(int(argument))
        return [DONE, name, Block(self.files[name])] if name else [REFUSED]

    def _write_file(self, _: str, upload: Upload) -> int:
        name = self._stored(upload.name)
        allowed = is_job(name) if self.jobs_only else name != _SETTINGS_FILE
        if not (allowed and _NEW_NAME.fullmatch(name)):
            return REFUSED
        self.files[name] = upload.data
        return DONE

    def _write_job(self, argument: str, upload: Upload) -> int:
        name = f"{int(argument)}{upload.name}"
        if not (is_job(name) and _NEW_NAME.fullmatch(name)):
            return REFUSED
        self._free_id(int(argument), name)
        self.files[name] = upload.data
        return DONE

    def _free_id(self, number: int, name: str) -> None:
        """Delete the job that has the ID, unless it is `name`: an ID holds one job."""
        holder = self._files.with_id(number)
        if holder and holder != name:
            del self.files[holder]

    def _save_file(self, argument: str, number: int | None = None) -> Reply:
        name = self._stored(argument)
        if not (is_job(name) and _NEW_NAME.fullmatch(name)):
            return [INVALID]
        if self._loading or (self.online and not self.save_online):
            return [REFUSED]
        if number is not None:
            self._free_id(number, name)
        self._save(name)
        return [DONE]

    def _save_job(self, argument: str) -> Reply:
        number = JOB_ID.match(argument)
        if not number:
            return [INVALID]
        return self._save_file(f"{int(number[0])}{argument[number.end() :]}", int(number[0]))

    def _delete_file(self, argument: str) -> Reply:
        name = self._stored(argument)
        if not name:
            return [INVALID]
        if self.online or name not in self.files:
            return [REFUSED]
        del self.files[name]
        return [DONE]

    def _delete_job(self, argument: str) -> Reply:
        if not JOB_ID.fullmatch(argument):
            return [INVALID]
        name = self._files.with_id(int(argument))
        return self._delete_file(name) if name else [REFUSED]

    # Images and settings

    def _read_image(self) -> Reply:
        return [DONE, Block(self.image, self.size_in_bytes, checksum_apart=False)]

    def _write_image(self, _: str, upload: Upload) -> int:
        if not is_bmp(upload.data):
            return REFUSED
        self._inspect(self.recognition_time, upload.data)
        if not self.late_results and self._spend(self.recognition_time):
            self._clock.catch_up()
        return DONE

    def _write_settings(self, _: str, upload: Upload) -> int:
        self.settings = upload.data
        if self.vision_suite:  # It has no TS.
            self.stored_settings = upload.data
        return DONE

    def _store_settings(self) -> Reply:
        if self.vision_suite:
            return [UNKNOWN]
        if self.online:
            return [REFUSED]
        self.stored_settings, self.stored_startup = self.settings, self.startup
        return [DONE]

    # The rest

    def _set_region(self, argument: str) -> Reply:
        names = {canonical(name): name for name in self.regions}
        name, numbers = self._target(argument, names)
        if name is None:
            return [INVALID]
        if name not in names or not _SIX_NUMBERS.fullmatch(numbers):
            return [REFUSED]
        self.regions[names[name]] = tuple(map(float, numbers.split()))
        return [DONE]

    def _lock_address(self, argument: str) -> Reply:
        if argument not in ("0", "1"):
            return [INVALID]
        self.address_locked = argument == "1"
        return [DONE]

    def _put(self, argument: str) -> Reply:
        """Put Update only says whether to refresh a display, and the simulator has none."""
        words = argument.lower().split()
        if len(words) != 2 or words[0] not in ("live", "update") or words[1] not in ("0", "1"):
            return [INVALID]
        if words[0] == "live":
            self.live = words[1] == "1"
        return [DONE]

    def _reboot(self) -> Reply:
        self._forget()
        self._go_away(self.restart_time)
        return []

    def _evaluate(self, argument: str) -> Reply:
        if not argument.startswith(" "):
            return [UNKNOWN]
        expression = argument.strip()
        if expression in self.expressions:
            xml = _xml(self.expressions[expression])
        elif call := _GET_CELL.fullmatch(expression):
            name = self._cell_named(call[1])
            if name is None:
                return [INVALID]
            xml = _xml(self._job.read(name))
        elif call := _SET_CELL.fullmatch(expression):
            status = self._set_cell(call[1], text=call[2], number=call[3])
            if status != DONE:
                return [status]
            xml = _xml(1)
        elif call := _SET_STARTUP.fullmatch(expression):
            job = self._stored(call[1])
            if job and job not in self.jobs:
                return [REFUSED]
            self.startup = job or None, call[2] == "1"
            if self.vision_suite:  # It has no TS.
                self.stored_startup = self.startup
            xml = _xml(1)
        else:
            return [REFUSED]
        return [DONE, len(xml) + (len(self.line_end) if self.count_line_end else 0), xml]

    def _set_cell(self, cell: str, text: str | None, number: str) -> int:
        name = self._cell_named(cell)
        if name is None:
            return INVALID
        if text is not None:
            status = self._store_value(str, name, text)
        else:
            kind = int if isinstance(self.cells.get(name), int) else float
            status = self._store_value(kind, name, number)
        return DONE if status == DONE else REFUSED

    def _cell_named(self, text: str) -> str | None:
        """In an expression, a cell's row need not have three digits."""
        try:
            return self._target(canonical(text))[0]
        except ValueError:
            return None


def _xml(value: Value | bytes) -> str:
    if isinstance(value, bytes):
        return value.decode(ENCODING)
    if isinstance(value, str):
        return f"<String>{escape(value, quote=False)}</String>"
    return f"<Float>{value:.3f}</Float>"
