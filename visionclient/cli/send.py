"""`visionclient send`: one command, written as the manual writes it."""

from __future__ import annotations

import argparse

from .._values.records import Record, flatten
from ..alignplus import AlignPlus, codec
from ..feedware import FeedWare
from ..mechmind import MechMind, Outputs, commands, typed_request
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
    driver = client._driver
    command, fields = typed_request.parse(text, driver.wire.version)
    if command == commands.NOTIFY:
        driver.require(command)
        return {"notification": client.notification()}
    request = driver.request(command, fields)
    status, body, _ = driver.ask(request)
    if status not in commands.SUCCESS[command]:
        raise driver.refusal(request, status)
    if isinstance(body, Page):
        points = [flatten(point) for point in body.points]
        if 0 < body.pick <= len(points):  # It counts from 1, and may lie on a later page.
            points[body.pick - 1]["is_pick"] = True
        pick = next((row for row, point in enumerate(points) if point.get("is_pick")), None)
        return {"status": status, "last_page": body.done, "pick_index": pick, "points": points}
    if command == commands.CALIBRATE:
        return {"status": status, "finished": body[0], **flatten(body[1])}
    value = list(body) if isinstance(body, (Outputs, tuple)) else body
    return {"status": status} if body is None else {"status": status, "value": value}


def _alignplus(client: AlignPlus, text: str) -> Record:
    result = codec.split(",".join(client.raw(text)).encode())
    return {
        "status": result.status,
        "token": result.token,
        "part_id": result.part and result.part.decode(),
        "values": [field.decode() for field in result.rest],
    }
