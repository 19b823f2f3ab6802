"""Running one command as a person has typed it, with nothing sent before or after it."""

from __future__ import annotations

from . import calibration, commands, typed_request
from .commands import COMMANDS
from .driver import Driver
from .fetching import Fetcher
from .starting import SETTINGS, Starter
from .wires.base import Reply, Request


def send(driver: Driver, text: str) -> tuple[Request, Reply]:
    """Run a command such as `102, 1`, and return its reply, which may be a single page.

    Other programs on this computer learn that the project has been used, so that none of them
    takes the rest of a result for the whole. A point outside the limits raises `OutOfBounds`.
    """
    request = driver.request(*typed_request.parse(text, driver.wire.version))
    row = COMMANDS[request.command]
    fetcher = Fetcher(driver, request.source)
    gives_page = COMMANDS[request.like].paging is not None
    if gives_page:
        fetcher.require_limits_fit(joints=request.joints)
    with driver.session.sequence("send"):
        if request.command in SETTINGS:
            return request, Starter(driver).send_setting(request)
        if gives_page:
            return request, fetcher.one_page(request)
        state = driver.projects[request.source]
        if row.starts:
            driver.await_abandoned(request.source)
            state.claim()
            state.note_running(True)
        reply = driver.ask(request)
        if row.starts:
            state.note_whole()
        elif request.command == commands.VIZ_STOP:
            state.look_at_record()
            state.note_running(False)
    if request.command == commands.CALIBRATE and driver.limits:
        _, point = reply.body
        calibration.check_limits(driver.limits, point)
    return request, reply
