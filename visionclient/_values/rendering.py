"""Laying records out as text, for HTML and for a terminal. A number is never folded or cut."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from rich.cells import cell_len, chop_cells
from rich.text import Text

if TYPE_CHECKING:
    from rich.console import Console, ConsoleOptions

Records = Sequence[Mapping[str, object]]

_MAX_ROWS, _HEAD, _TAIL = 30, 10, 5
_MAX_LINE, _MAX_LINES = 600, 25  # Of one cell. An error's 20 frames fit.
_NARROWEST_TEXT = 20
_GAP = "..."
_WORD = re.compile(r"[^ ,;]+[,;]? *|[ ,;] *")
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?[,;]? *")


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

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        # Text objects throughout: a str would be read as markup.
        width, rule = options.max_width, "-" if options.ascii_only else "─"
        lines: list[tuple[str, str]] = []
        for title, records, rows in self._tables:
            lines += [(line, "bold") for line in _wrap(_cell(title), width)]
            for block in _blocks(_columns(records, rows), width) if records else ():
                lines += [*_lines(block, width, rule), ("", "")]
        for line, style in lines if lines[-1][0] else lines[:-1]:
            yield Text(line, style, no_wrap=True, overflow="ignore")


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
        cells = [
            _number(v) if fractions and isinstance(v, (int, float)) else _cell(v) for v in items
        ]
        if any(cells):
            columns.append(_Column(_cell(name), cells, numeric))
    if total > _MAX_ROWS:
        for column in columns:
            column.cells.insert(_HEAD, _GAP)
    return columns


def _number(value: float) -> str:
    return f"{round(value, 3) + 0.0:.3f}" if abs(value) < 1e12 else f"{value:.6e}"


def _text(item: object) -> str:
    if isinstance(item, float):
        return re.sub(r"\.?0+$", "", _number(item)) if abs(item) < 1e12 else _number(item)
    if isinstance(item, Mapping):
        return ", ".join(f"{key}={_inner(inner)}" for key, inner in item.items())
    return ", ".join(map(_inner, item)) if isinstance(item, (list, tuple)) else str(item)


def _inner(item: object) -> str:
    if isinstance(item, (Mapping, list, tuple)):
        return f"({_text(item)})"
    return repr(item) if isinstance(item, str) else _text(item)


def _cell(item: object) -> str:
    lines = [] if item is None else _text(item).split("\n")
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES:] = [_GAP]
    for index, line in enumerate(lines):
        if len(line) > _MAX_LINE:
            line = line[:_MAX_LINE].rstrip("0123456789.+-") + _GAP
        # A device's control characters must not reach a terminal.
        lines[index] = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
    return "\n".join(lines)


def _width(column: _Column) -> int:
    return max(cell_len(line) for cell in (column.name, *column.cells) for line in cell.split("\n"))


def _least(column: _Column) -> int:
    """The narrowest that a column can be: text may be wrapped."""
    if column.numeric:
        return _width(column)
    return max(cell_len(column.name), min(_width(column), _NARROWEST_TEXT))


def _blocks(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Deal the columns into blocks that fit. Each begins with the first column."""
    blocks = [columns[:2]]
    for column in columns[2:]:
        if sum(_least(other) + 1 for other in blocks[-1]) + _least(column) > width:
            blocks.append([columns[0]])
        blocks[-1].append(column)
    return blocks


def _lines(block: list[_Column], width: int, rule: str) -> Iterator[tuple[str, str]]:
    """Yield each line of a block, with its style."""
    sizes = [_width(column) for column in block]
    least = [_least(column) for column in block]
    gap = 2 if sum(least) + 2 * (len(block) - 1) <= width else 1
    while sum(sizes) + gap * (len(block) - 1) > width and sizes != least:
        sizes[max(range(len(block)), key=lambda index: sizes[index] - least[index])] -= 1

    def row(cells: Sequence[str], style: str = "") -> Iterator[tuple[str, str]]:
        wrapped = [_wrap(cell, size) for cell, size in zip(cells, sizes, strict=True)]
        for index in range(max(map(len, wrapped))):
            parts = []
            for column, lines, size in zip(block, wrapped, sizes, strict=True):
                text = lines[index] if index < len(lines) else ""
                blank = " " * (size - cell_len(text))
                parts.append(blank + text if column.numeric else text + blank)
            yield (" " * gap).join(parts).rstrip(), style

    if block[0].name:
        yield from row([column.name for column in block], "bold")
    yield rule * min(width, sum(sizes) + gap * (len(block) - 1)), "dim"
    for cells in zip(*(column.cells for column in block), strict=True):
        if any(cells[1:]):
            yield from row(cells)


def _wrap(text: str, width: int) -> list[str]:
    """Break after spaces, commas and semicolons. Only a word that is no number may be folded."""
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in _WORD.findall(paragraph):
            whole = cell_len(word.rstrip()) <= width or _NUMBER.fullmatch(word)
            for piece in [word] if whole else chop_cells(word, max(width, 2)):
                if lines[-1] and cell_len(lines[-1] + piece.rstrip()) > width:
                    lines.append("")
                lines[-1] += piece
    return [line.rstrip() for line in lines]
