"""Showing decoded traffic and the judge's remarks, for `decode`, `tap` and `sim`."""

from __future__ import annotations

import shutil
import textwrap

import attrs

from ..capture import CapturedConversation, CapturedMessage, Remark

HEADING = f"{'time s':>10} {'took ms':>9}  command"

_INDENT = " " * 24


def message_lines(message: CapturedMessage) -> list[str]:
    """Return a command with its outcome, its data and its finding."""
    took = "" if message.ms is None else f"{message.ms:.1f}"
    start = f"{message.time:10.3f} {took:>9}  "
    outcome = message.meaning
    if message.status is not None:
        outcome = f"{message.status}: {outcome}"
    line = start + "  -> ".join(part for part in (message.request, outcome) if part)
    lines = [line]
    if message.request and outcome and len(line) >= _width():
        lines = [start + message.request, *wrapped(f"-> {outcome}", _INDENT)]
    if message.value:
        lines.append(_INDENT + message.value)
    for pose in message.poses:
        # Adding 0.0 turns a minus zero into a plain one.
        numbers = [f"{name} {value + 0.0:9.3f}" for name, value in attrs.asdict(pose).items()]
        lines.append(_INDENT + "  ".join(numbers))
    if message.finding:
        lines += wrapped(f"! {message.finding}", _INDENT)
    return lines


def remark_lines(remark: Remark) -> list[str]:
    """Return a remark as it stands in the traffic."""
    label = "FAILURE" if remark.is_failure else "Note"
    return wrapped(f"{label} at {remark.time:.3f} s: {remark.text}", _INDENT)


def verdict_lines(conversation: CapturedConversation) -> list[str]:
    """Return what the judge says of the controller. Equal remarks are shown once."""
    failures = conversation.total_failures
    notes = conversation.total_notes
    lines = [f"  The controller's program: {count(failures, 'failure')}, {count(notes, 'note')}."]
    alike: dict[tuple[bool, str], list[Remark]] = {}
    for remark in (*conversation.failures, *conversation.notes):
        alike.setdefault((remark.is_failure, remark.text), []).append(remark)
    for first, *others in alike.values():
        label = "FAILURE" if first.is_failure else "Note"
        lines += ["", f"  {label} at {first.time:.3f} s{more_times(len(others))}"]
        if first.request:
            lines.append(f"    sent     {first.request}")
        lines += wrapped(first.text, "    ")
    left_out = failures + notes - len(conversation.failures) - len(conversation.notes)
    if left_out:
        lines.append(f"  ... and {count(left_out, 'more remark')} of the same kinds.")
    return lines


def more_times(number: int) -> str:
    """Return the words that say how often something came again."""
    return f", and {count(number, 'more time')}" if number else ""


def count(number: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def wrapped(text: str, indent: str) -> list[str]:
    """Return a text as lines that fit the terminal."""
    lines = textwrap.wrap(text, _width() - len(indent) - 1, break_long_words=False)
    return [indent + line for line in lines]


def _width() -> int:
    return max(60, shutil.get_terminal_size((120, 24)).columns)
