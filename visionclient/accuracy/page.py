"""The report of a check, as one HTML page. Its plots are inline SVG, so it needs no matplotlib."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from html import escape
from typing import NamedTuple

from .._core.version import __version__
from .._values import rendering
from .._values.records import Table

GENERATOR = "visionclient report"

_STYLE = """
body { font: 15px/1.45 sans-serif; color: #1c1c1c; background: white; max-width: 52em;
       margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 }
.origin { color: #555; margin-top: 0.2em }
.verdict { border-left: 0.5em solid #777; background: #f3f3f3; padding: 0.4em 1em; margin: 1.5em 0 }
.verdict h2, .verdict p { margin: 0.4em 0 }
.passed { border-color: #1d7a35; background: #edf7ef }
.failed { border-color: #b3261e; background: #fbeeed }
table { border-collapse: collapse; margin: 1.5em 0; break-inside: avoid }
th, td { padding: 0.15em 0.7em; border-bottom: 1px solid #ddd; font-variant-numeric: tabular-nums }
caption { break-after: avoid }
svg { width: 25em; max-width: 100% }
svg text { font: 12px sans-serif; fill: #333 }
"""
# The edges of a plot's area, within a picture of 400 by 245.
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 390, 30, 200
_MOST_LABELS = 12


class Heading(NamedTuple):
    """The top of a page. `passed` is None where no tolerance was given."""

    title: str
    device: str
    time: datetime
    passed: bool | None
    sentences: list[str]


def digits(value: float) -> str:
    """Write a number for a sentence, with three digits that count, and at most six places."""
    size = abs(value)
    if size < 5e-7:
        return "0"
    places = min(max(2 - math.floor(math.log10(size)), 0), 6)
    return f"{value:.{places}f}"


def plus_minus(value: float, uncertainty: float) -> str:
    """Write a value and its uncertainty with the places that show two digits of the uncertainty."""
    places = 6 if uncertainty < 1e-5 else max(1 - math.floor(math.log10(uncertainty)), 0)
    return f"{round(value, places) + 0.0:.{places}f} ± {uncertainty:.{places}f}"


def html(heading: Heading, tables: Sequence[Table], plots: Sequence[str]) -> str:
    """Return the page. All text is escaped."""
    style, verdict = {
        True: ("passed", "Passed"),
        False: ("failed", "Not passed"),
        None: ("", "Result"),
    }[heading.passed]
    origin = [heading.time.isoformat(" ", "minutes"), f"visionclient {__version__}"]
    if heading.device:
        origin.insert(0, f"Device: {heading.device}")
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta name="generator" content="{GENERATOR}">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{escape(heading.title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(heading.title)}</h1>",
        f'<p class="origin">{escape(" · ".join(origin))}</p>',
        f'<div class="verdict {style}"><h2>{verdict}</h2>',
        *(f"<p>{escape(sentence)}</p>" for sentence in heading.sentences),
        "</div>",
        *plots,
        *(rendering.html(*table) for table in tables),
        "</body></html>",
    ]
    return "\n".join(lines) + "\n"


def bars(title: str, labels: Sequence[int], sizes: Sequence[float], limit: float | None) -> str:
    """Return a plot with a bar for each size. Those above `limit` are red."""
    step = _round_step(max(*sizes, limit or 0, 1e-5) / 4)
    ticks = math.ceil(max(*sizes, limit or 0, 1e-5) / step)

    def y_of(size: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * size / (ticks * step)

    def line(size: float, look: str) -> str:
        y = y_of(size)
        return f'<line x1="{_LEFT}" x2="{_RIGHT}" y1="{y:.1f}" y2="{y:.1f}" {look}/>'

    def text(x: float, y: float, anchor: str, words: str) -> str:
        return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'

    parts = [text(_LEFT, 16, "start", title)]
    for tick in range(ticks + 1):
        parts.append(line(tick * step, 'stroke="#ddd"'))
        parts.append(text(_LEFT - 6, y_of(tick * step) + 4, "end", f"{tick * step:g}"))
    width = (_RIGHT - _LEFT) / len(sizes)
    label_every = math.ceil(len(sizes) / _MOST_LABELS)
    for place, (label, size) in enumerate(zip(labels, sizes, strict=True)):
        left, top = _LEFT + width * place, y_of(size)
        colour = "#b3261e" if limit is not None and size > limit else "#2f6db0"
        parts.append(
            f'<rect x="{left + 0.15 * width:.2f}" y="{top:.1f}" width="{0.7 * width:.2f}" '
            f'height="{_BOTTOM - top:.1f}" fill="{colour}"/>'
        )
        if place % label_every == 0:
            parts.append(text(left + width / 2, _BOTTOM + 16, "middle", str(label)))
    if limit is not None:
        parts.append(line(limit, 'stroke="#1c1c1c" stroke-dasharray="6 4"'))
        parts.append(
            text(_RIGHT, _BOTTOM + 34, "end", f"The dashed line is the tolerance, {limit:g}.")
        )
    opening = f'<svg viewBox="0 0 400 245" role="img" aria-label="{escape(title)}">'
    return opening + "".join(parts) + "</svg>"


def _round_step(least: float) -> float:
    """Return the first of 1, 2, 5, 10 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next((power * factor for factor in (1, 2, 5) if power * factor >= least), power * 10)
