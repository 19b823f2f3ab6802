"""The camera's spreadsheet: cells and symbolic tags, each of one kind."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator, MutableMapping

import attrs

from ..._values import arguments

Value = int | float | str

ENCODING = "latin-1"
ROWS = 400
_ADDRESS = re.compile(r"([A-Za-z])([0-9]+)")
_TAG = re.compile(r"[A-Za-z_][A-Za-z0-9_.]*")


@attrs.define
class Cell:
    """A value, whose type is the cell's kind, and what a Set command may put in its place."""

    value: Value
    writable: bool = True
    limits: tuple[float, ...] | None = None
    max_length: int = 255

    def takes(self, value: Value) -> bool:
        """Tell whether `value`, which is of the cell's kind, is within its range or length."""
        if isinstance(value, str):
            return len(value) <= self.max_length
        return self.limits is None or self.limits[0] <= value <= self.limits[1]


def canonical(name: str) -> str:
    """Return a tag as it is, and a cell such as "L0" as "L000"."""
    address = _ADDRESS.fullmatch(name)
    if address and int(address[2]) < ROWS:
        return f"{address[1].upper()}{int(address[2]):03d}"
    if address or not _TAG.fullmatch(name):
        raise ValueError(f"{name!r} is neither a cell from A0 to Z399 nor a symbolic tag")
    return name


def checked(value: object) -> Value:
    """Return `value` if a cell can hold it, or raise ValueError or TypeError."""
    if isinstance(value, str):
        return arguments.text("value", value, encoding=ENCODING, forbidden="")
    check = arguments.integer if hasattr(value, "__index__") else arguments.number
    return check("value", value)


class Cells(MutableMapping[str, Value]):
    """Values by cell or tag. An int takes SI, a float SF and a str SS.

    Loading a job resets the job's own cells, and leaves those that were added here.
    """

    def __init__(self, changed: threading.Condition) -> None:
        self._changed = changed
        self._of_job: dict[str, Cell] = {}
        self._added: dict[str, Cell] = {}
        #: What each cell held before a Set command first changed it.
        self._unsaved: dict[str, Value] = {}

    def define(
        self,
        name: str,
        value: Value,
        *,
        writable: bool = True,
        limits: tuple[float, float] | None = None,
        max_length: int = 255,
    ) -> None:
        """Add a cell or tag that refuses all writing, numbers beyond `limits`, or longer text."""
        cell = Cell(
            checked(value),
            writable,
            None if limits is None else arguments.numbers("limits", limits, 2),
            arguments.integer("max_length", max_length, 0),
        )
        with self._changed:
            self._home(canonical(name))[canonical(name)] = cell
            self._unsaved.pop(canonical(name), None)
            self._changed.notify_all()

    def __getitem__(self, name: str) -> Value:
        key = self._key(name)
        return self._home(key)[key].value

    def __setitem__(self, name: str, value: Value) -> None:
        name = canonical(name)
        value = checked(value)
        with self._changed:
            self._home(name).setdefault(name, Cell(value)).value = value
            self._unsaved.pop(name, None)
            self._changed.notify_all()

    def __delitem__(self, name: str) -> None:
        key = self._key(name)
        with self._changed:
            del self._home(key)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._added | self._of_job)

    def __len__(self) -> int:
        return len(self._added | self._of_job)

    def __repr__(self) -> str:
        return repr(dict(self))

    # For the simulator itself, which holds the lock and gives names in their canonical form.

    def find(self, name: str) -> Cell | None:
        """Return the cell of that name, or None."""
        return self._home(name).get(name)

    def write(self, name: str, value: Value) -> Value:
        """Store the value of a Set command, and return what the cell held before."""
        cell = self._home(name)[name]
        before, cell.value = cell.value, value
        self._unsaved.setdefault(name, before)
        return before

    def save_job(self) -> dict[str, Value]:
        """Return the values that a job file keeps: those of the cells that were added."""
        self._unsaved.clear()
        return {name: cell.value for name, cell in self._added.items() if name not in self._of_job}

    def load_job(self, cells: dict[str, Cell], *, keep_written: bool) -> None:
        """Take the cells of another job. Without `keep_written`, unsaved values are lost."""
        for name, before in self._unsaved.items():
            if name in self._added and not keep_written:
                self._added[name].value = before
        self._unsaved.clear()
        self._of_job = dict(cells)

    def _key(self, name: str) -> str:
        try:
            return canonical(name)
        except ValueError:
            raise KeyError(name) from None

    def _home(self, name: str) -> dict[str, Cell]:
        return self._of_job if name in self._of_job else self._added
