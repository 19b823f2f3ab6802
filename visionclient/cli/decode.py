"""`visionclient decode`: the conversations in a Wireshark capture, judged on both sides."""

from __future__ import annotations

import argparse
import json

import attrs

from ..alignplus import Application
from ..capture import Capture, CapturedConversation, CapturedMessage, decode
from .conversation import HEADING, count, message_lines, more_times, verdict_lines, wrapped

_SHOWN = 1000  # Messages of each conversation, without --all.


def run(options: argparse.Namespace) -> int:
    application = None
    if options.application is not None:
        application = Application.from_file(options.application)
    capture = decode(options.file, limit=None if options.all else _SHOWN, application=application)
    if options.json:
        print(json.dumps(as_json(capture), indent=2))
    else:
        print("\n".join(_lines(capture)))
    if not capture:
        raise ValueError(
            "The capture has no conversation with Mech-Mind, AlignPlus or In-Sight. "
            + capture.cause
        )
    return 0


def as_json(capture: Capture) -> dict[str, object]:
    """Return all of a capture as plain values."""
    conversations = [
        record
        | {
            "settings": conversation.settings,
            "messages": [attrs.asdict(message) for message in conversation],
            "findings": [attrs.asdict(message) for message in conversation.findings],
            "failures": [attrs.asdict(remark) for remark in conversation.failures],
            "notes": [attrs.asdict(remark) for remark in conversation.notes],
        }
        for conversation, record in zip(capture, capture.to_records(), strict=True)
    ]
    return {
        "started": capture.started.isoformat() if capture.started else None,
        "packets": capture.packets,
        "conversations": conversations,
        "notes": capture.notes,
    }


def _lines(capture: Capture) -> list[str]:
    since = f", from {capture.started:%Y-%m-%d %H:%M:%S} UTC" if capture.started else ""
    lines = [count(capture.packets, "packet") + since]
    for conversation in capture:
        lines += ["", conversation.title, HEADING]
        for message in conversation:
            lines += message_lines(message)
        lines += _left_out(conversation.total - len(conversation), "message")
    # What a user acts on comes last, where it stays on the screen.
    for conversation in capture:
        lines += ["", f"{conversation.title}: {count(conversation.total, 'message')}"]
        lines += _settings(conversation)
        lines += _findings(conversation)
        lines += ["", *verdict_lines(conversation)]
    for note in capture.notes:
        lines += ["", *wrapped(f"Note: {note}", "")]
    return lines


def _settings(conversation: CapturedConversation) -> list[str]:
    settings = conversation.settings
    lines = [f"  {name.replace('_', ' '):<12} {value}" for name, value in settings.items()]
    if not conversation.url:
        return [*lines, f"  {'URL':<12} none: see the note below"]
    lines.append(f'  {"URL":<12} "{conversation.url}"')
    if "version" in settings and "version=" not in conversation.url:
        lines.append(
            "  Add the exact version to the URL, as version=. The vendor's software shows it."
        )
    return lines


def _findings(conversation: CapturedConversation) -> list[str]:
    if not conversation.total_findings:
        return ["  No findings: our client agrees with each message that could be read."]
    lines = [f"  {count(conversation.total_findings, 'finding')}:"]
    alike: dict[tuple[str, str], list[CapturedMessage]] = {}
    for message in conversation.findings:
        alike.setdefault((message.command, message.finding), []).append(message)
    for first, *others in alike.values():
        lines += ["", f"  At {first.time:.3f} s{more_times(len(others))}"]
        if first.request:
            lines.append(f"    sent     {first.request}")
        if first.reply:
            lines.append(f"    received {first.reply}")
        lines += wrapped(first.finding, "    ")
    return lines + _left_out(conversation.total_findings - len(conversation.findings), "finding")


def _left_out(number: int, noun: str) -> list[str]:
    if not number:
        return []
    return [f"  ... and {count(number, f'more {noun}')}. --all shows every one."]
