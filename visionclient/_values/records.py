"""How clients, results and errors turn into plain records, and which tables they show."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, SupportsIndex, TypeVar, cast, overload

import attrs

from . import rendering

Record = dict[str, Any]


def local_now() -> datetime.datetime:
    """Return the time for a result or an event: this computer's, with its offset from UTC."""
    return datetime.datetime.now().astimezone()


class Table(NamedTuple):
    """Records to show under a title. One record stands upright, unless it is one of `rows`."""

    title: str
    records: list[Record]
    rows: bool = False


class Tabular:
    """Gives a class `to_records`, and from it a table in Jupyter and in rich."""

    __slots__ = ()
    #: Fields that become several columns, and so have none while they are None.
    _groups: ClassVar[tuple[str, ...]] = ()

    def to_records(self) -> list[Record]:
        """Return one flat dict of plain values a row, as `pandas.DataFrame` takes them."""
        return [spread(flatten(self))]

    def _title(self) -> str:
        return type(self).__name__

    def _tables(self) -> list[Table]:
        plain = type(self).to_records is Tabular.to_records  # Then a list reads best in one cell.
        return [Table(self._title(), [flatten(self)] if plain else self.to_records())]

    def _repr_html_(self) -> str:
        return "".join(rendering.html(*table) for table in self._tables())

    def __rich__(self) -> rendering.Terminal:
        return rendering.Terminal(self._tables())


def flatten(value: Any) -> Record:
    """Return the fields of an attrs instance, with those of nested instances spliced in.

    A nested field keeps its own name unless that is taken; then its parent's name goes in front.
    """
    fields = [field.name for field in attrs.fields(type(value)) if not field.name.startswith("_")]
    record: Record = {}
    for name in fields:
        item = getattr(value, name)
        if attrs.has(type(item)):
            inner = flatten(item)
            clash = any(key in record or key in fields for key in inner)
            record.update({f"{name}_{key}" if clash else key: v for key, v in inner.items()})
        elif item is not None or name not in getattr(value, "_groups", ()):
            record[name] = _plain(item)
    return record


def spread(record: Record) -> Record:
    """Give each item of a list a column of its own: `values_0`, `values_1` and so on."""
    flat: Record = {}
    for name, item in record.items():
        if isinstance(item, list):
            flat.update({f"{name}_{index}": inner for index, inner in enumerate(item)})
        else:
            flat[name] = item
    return flat


def aligned(records: list[Record]) -> list[Record]:
    """Give every record every column, with None where it had no value."""
    blank = dict.fromkeys(name for record in records for name in record)
    return [blank | record for record in records]


def _plain(item: object) -> object:
    if attrs.has(type(item)):
        return flatten(item)
    if isinstance(item, Mapping):
        return {key: _plain(inner) for key, inner in item.items()}
    if isinstance(item, (tuple, list)):
        return [_plain(inner) for inner in item]
    if isinstance(item, datetime.datetime):
        return item.isoformat(timespec="milliseconds")
    return item


T = TypeVar("T")


class Rows(Tabular, Sequence[T]):
    """A result that is a sequence. A subclass keeps its items in `_items`."""

    __slots__ = ()
    _items: tuple[T, ...]

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Slice[T]: ...
    def __getitem__(self, index: int | slice) -> T | Slice[T]:
        if isinstance(index, slice):
            return Slice(self._items[index], self)
        return self._items[index]

    def _part(self, items: tuple[T, ...]) -> Rows[T]:
        """Return a result of only `items`. An optional field is about the whole, and is reset."""
        whole: Any = self
        fields = [f for f in attrs.fields(type(whole)) if f.default is not attrs.NOTHING]
        part: Rows[T] = attrs.evolve(whole, items=items, **{f.name: f.default for f in fields})
        return part

    def __repr__(self) -> str:
        shown = [repr(item) for item in self._items[:2]]
        if len(self) > 2:
            shown.append("...")
        return f"<{type(self).__name__} ({len(self)}): {', '.join(shown)}>"

    def to_records(self) -> list[Record]:
        return aligned([spread(flatten(item)) for item in self._items])

    def _title(self) -> str:
        return f"{type(self).__name__} ({len(self)})"

    def _tables(self) -> list[Table]:
        return [Table(self._title(), [flatten(item) for item in self._items], rows=True)]


class Slice(Tabular, tuple[T, ...]):
    """A slice of a result: a tuple that has the table and the records of its items."""

    _whole: Rows[T]

    def __new__(cls, items: Iterable[T] = (), whole: Rows[T] | None = None) -> Slice[T]:
        # `dataclasses.asdict` builds a tuple's class from other items, and without a `whole`.
        if whole is None:
            return cast("Slice[T]", tuple(items))
        self = super().__new__(cls, items)
        self._whole = whole
        return self

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle as a plain tuple, without the rest of the result."""
        return tuple, (tuple(self),)

    @overload
    def __getitem__(self, index: SupportsIndex) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Slice[T]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> T | Slice[T]:
        if isinstance(index, slice):
            return Slice(super().__getitem__(index), self._whole)
        return super().__getitem__(index)

    def to_records(self) -> list[Record]:
        return self._whole._part(tuple(self)).to_records()

    def _tables(self) -> list[Table]:
        if not self:
            return [Table(f"{type(self._whole).__name__} (0)", [], rows=True)]
        return self._whole._part(tuple(self))._tables()
