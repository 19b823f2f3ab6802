"""`visionclient send`: one command, written as the manual writes it."""

from __future__ import annotations

import argparse

from .._values.records import Record, flatten
from ..alignplus import AlignPlus, codec
from ..feedware import FeedWare
from ..mechmind import MechMind, Outputs, by_hand, commands
from ..mechmind.wires.base import Page
from ..urls import parse
from .output import Records, console, show


def run(options: argparse.Namespace) -> int:
    if not options.command.strip():
        raise ValueError("the command is empty")
    client = parse(options.url).build()
    try:
        if isinstance(client, MechMind):
            reply = _mechmind(client, options.command)
        elif isinstance(client, AlignPlus):
            reply = _alignplus(client, options.command)
        else:
            camera = client.camera if isinstance(client, FeedWare) else client
            has_status = options.command[:2].upper() not in ("GO", "GL")
            reply = {"status": 1 if has_status else None, "lines": camera.raw(options.command)}
    finally:
        client.close()
    head = {name: value for name, value in reply.items() if name != "points"}
    show(Records(options.command, [head]), options.json, reply)
    if reply.get("points") and not options.json:
        console().print(Records("This page", reply["points"]))
    return 0


def _mechmind(client: MechMind, text: str) -> Record:
    request, reply = by_hand.send(client._driver, text)
    status = reply.status
    body = reply.body
    if request.command == commands.NOTIFY:
        unasked = client._driver.wire.notifications
        return {"notification": unasked[0] if unasked else body or None}
    if isinstance(body, Page):
        return {"status": status, **_page(body)}
    if request.command == commands.CALIBRATE:
        finished, point = body
        return {"status": status, "finished": finished, **flatten(point)}
    if body is None:
        return {"status": status}
    return {"status": status, "value": list(body) if isinstance(body, Outputs | tuple) else body}


def _page(page: Page) -> Record:
    points = [flatten(point) for point in page.points]
    if 0 < page.pick <= len(points):  # It counts from 1, and may lie on a later page.
        points[page.pick - 1]["is_pick"] = True
    pick = next((row for row, point in enumerate(points) if point.get("is_pick")), None)
    return {"last_page": page.done, "pick_index": pick, "points": points}


def _alignplus(client: AlignPlus, text: str) -> Record:
    result = codec.split(",".join(client.raw(text)).encode())
    return {
        "status": result.status,
        "token": result.token,
        "part_id": result.part and result.part.decode(),
        "values": [field.decode() for field in result.rest],
    }
