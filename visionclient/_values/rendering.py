"""Laying records out as text, for HTML and for a terminal. A number is never folded or cut."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # Only a terminal's table loads rich.
    from rich.console import Console, ConsoleOptions, RenderableType
    from rich.segment import Segment
    from rich.table import Table

Records = Sequence[Mapping[str, object]]

_MAX_ROWS, _HEAD, _TAIL = 30, 10, 5
_MAX_LINE, _MAX_LINES = 600, 25  # Of one cell. An error's 20 frames fit.
_NARROWEST_TEXT = 20
_GAP = "..."
_FEWEST_PLACES, _MOST_PLACES = 3, 6
_NUMBER = re.compile(r"[-+]?[\d.]+(?:e[-+]?\d+)?[,;)]*")


class _Column(NamedTuple):
    name: str
    cells: list[str]
    numeric: bool


def html(title: str, records: Records, rows: bool) -> str:
    """Return a table in which all text is escaped."""
    columns = _columns(records, rows)

    def row(tag: str, cells: Sequence[str]) -> str:
        inner = ""
        for column, cell in zip(columns, cells, strict=True):
            side, space = ("right", "nowrap") if column.numeric else ("left", "pre-wrap")
            inner += f'<{tag} style="text-align:{side};white-space:{space}">{_markup(cell)}</{tag}>'
        return f"<tr>{inner}</tr>"

    names = [column.name for column in columns]
    lines = zip(*(column.cells for column in columns), strict=True)
    style = "caption-side:top;text-align:left;font-weight:bold;white-space:nowrap"
    return (
        f'<table><caption style="{style}">{_markup(_cell(title))}</caption>'
        + (f"<thead>{row('th', names)}</thead>" if names[0] else "")
        + f"<tbody>{''.join(row('td', cells) for cells in lines)}</tbody></table>"
    )


def _markup(text: str) -> str:
    # Jupyter typesets what lies between two dollar signs, but only within one element.
    return escape(text).replace("$", "<span>$</span>")


class Terminal:
    """What rich prints. Columns that do not fit go on in another block below."""

    def __init__(self, tables: Sequence[tuple[str, Records, bool]]) -> None:
        self._tables = tables

    def __rich_console__(
        self, console: Console, options: ConsoleOptions
    ) -> Iterator[RenderableType | Segment]:
        from rich.segment import Segment
        from rich.text import Text

        for number, (title, records, rows) in enumerate(self._tables):
            if number:
                yield Segment.line()
            yield Text(_cell(title), "bold")  # A str would be read as markup.
            blocks = _blocks(_columns(records, rows), options.max_width) if records else []
            for index, block in enumerate(blocks):
                if index:
                    yield Segment.line()
                if block[0].cells:
                    yield _table(block)


def _columns(records: Records, rows: bool) -> list[_Column]:
    """One record stands upright, in two columns with no names. Many are shortened."""
    total = len(records)
    if total == 1 and not rows:
        filled = {_cell(name): _cell(item) for name, item in records[0].items()}
        filled = {name: text for name, text in filled.items() if text}
        return [_Column("", [*filled], False), _Column("", [*filled.values()], False)]
    shown = range(total) if total <= _MAX_ROWS else [*range(_HEAD), *range(total - _TAIL, total)]
    columns = [_Column("#", [str(index) for index in shown], True)]
    for name in dict.fromkeys(name for index in shown for name in records[index]):
        items = [records[index].get(name) for index in shown]
        numeric = all(item is None or type(item) in (int, float) for item in items)
        fractions = numeric and any(isinstance(item, float) for item in items)
        if fractions:
            places = max(_places(item) for item in items if isinstance(item, float))
            cells = [_number(v, places) if isinstance(v, (int, float)) else "" for v in items]
        else:
            cells = [_cell(item) for item in items]
        if any(cells):
            columns.append(_Column(_cell(name), cells, numeric))
    if total > _MAX_ROWS:
        for column in columns:
            column.cells.insert(_HEAD, _GAP)
    return columns


def _places(value: float) -> int:
    """Return the decimal places that show two digits of a small value, such as 0.00042 degrees."""
    if not 10**-_MOST_PLACES <= abs(value) < 0.01:
        return _FEWEST_PLACES
    return min(1 - math.floor(math.log10(abs(value))), _MOST_PLACES)


def _number(value: float, places: int) -> str:
    if not abs(value) < 1e12:
        return f"{value:.6e}"
    return f"{round(value, places) + 0.0:.{places}f}"  # Adding 0.0 turns -0.0 into 0.0.


def _text(item: object) -> str:
    if isinstance(item, float):
        digits = _number(item, _places(item))
        return digits if "e" in digits else re.sub(r"\.?0+$", "", digits)
    if isinstance(item, Mapping):
        return ", ".join(f"{key}={_inner(inner)}" for key, inner in item.items())
    return ", ".join(map(_inner, item)) if isinstance(item, (list, tuple)) else str(item)


def _inner(item: object) -> str:
    if isinstance(item, (Mapping, list, tuple)):
        return f"({_text(item)})"
    return repr(item) if isinstance(item, str) else _text(item)


def printable(text: str) -> str:
    """Write each control character as an escape. A device's must not reach a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _cell(item: object) -> str:
    lines = [] if item is None else _text(item).split("\n")
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES:] = [_GAP]
    for index, line in enumerate(lines):
        if len(line) > _MAX_LINE:
            line = line[:_MAX_LINE].rstrip("0123456789.+-") + _GAP
        lines[index] = printable(line)
    return "\n".join(lines)


def _width(column: _Column) -> int:
    from rich.cells import cell_len

    return max(cell_len(line) for cell in (column.name, *column.cells) for line in cell.split("\n"))


def _least(column: _Column) -> int:
    """Return the narrowest that a column can be. Text may be wrapped, but not within a number."""
    if column.numeric:
        return _width(column)
    numbers = [len(number) for cell in column.cells for number in _NUMBER.findall(cell)]
    return max(len(column.name), min(_width(column), _NARROWEST_TEXT), *numbers)


def _blocks(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Deal the columns into blocks that fit. Each begins with the first column."""
    blocks = [columns[:2]]
    for column in columns[2:]:
        if sum(_least(other) + 1 for other in blocks[-1]) + _least(column) > width:
            blocks.append([columns[0]])
        blocks[-1].append(column)
    return blocks


def _table(block: list[_Column]) -> Table:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0, show_header=bool(block[0].name))
    for column in block:
        table.add_column(
            Text(column.name),
            justify="right" if column.numeric else "left",
            no_wrap=_least(column) == _width(column),
            overflow="fold",
        )
    for cells in zip(*(column.cells for column in block), strict=True):
        if any(cells[1:]):
            table.add_row(*(Text(_wrappable(cell)) for cell in cells))
    return table


def _wrappable(cell: str) -> str:
    """rich breaks a line only at a space, so a long row of numbers gets one after each comma."""
    return re.sub(r"\S{40,}", lambda word: re.sub(r"([,;])(?=\S)", r"\1 ", word[0]), cell)
