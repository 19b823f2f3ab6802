"""What the other programs on this computer do. Each gets the settings of the rig's own client."""

from __future__ import annotations

import asyncio
import contextlib
import sys
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any
from unittest import mock

import attrs

from visionclient import FeedWare, InSight, MechMind, VisionError, aio
from visionclient.insight.backup_folder import BackupFolder
from visionclient.signals import ModbusCoil

from .proxy import HOST

if sys.platform != "win32":
    import resource

_FOR_EVER = 1000.0  # Seconds.


@contextlib.contextmanager
def full_disk(room: int) -> Iterator[None]:
    """Have the system refuse each write that would make a file longer than `room` bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def locate_with_own_recipe(pipe: Connection, settings: Any, project: int, times: int) -> None:
    """Switch to recipe 1 once, and report the poses or the error of each `locate`."""
    with MechMind(settings) as mm:
        mm.vision(project).switch_recipe(1)
        pipe.send("switched")
        for _ in range(times):
            try:
                pipe.send([tuple(target.pose) for target in mm.vision(project).locate()])
            except VisionError as error:
                pipe.send(f"{type(error).__name__}: {error}")


def fetch_anybodys_result(pipe: Connection, settings: Any, project: int) -> None:
    """An engineer's notebook takes the result that a running program has triggered."""
    with MechMind(settings) as mm, contextlib.suppress(VisionError):
        mm.vision(project).targets(external_trigger=True)


def back_up(pipe: Connection, settings: Any, folder: str, room: int | None) -> None:
    """Say when the folder is about to be written, and then whether the backup has succeeded."""
    replace = BackupFolder.replace

    def replace_on_its_own_disk(*arguments: Any) -> None:
        pipe.send("writing")
        with contextlib.nullcontext() if room is None else full_disk(room):
            replace(*arguments)

    with (
        InSight(settings) as camera,
        mock.patch.object(BackupFolder, "replace", replace_on_its_own_disk),
    ):
        try:
            camera.backup(folder)
        except OSError:
            pipe.send(False)
        else:
            pipe.send(True)


def record_through_a_full_disk(pipe: Connection, settings: Any, trace: str, room: int) -> None:
    """Read A1 until the disk is full, and A2 once it has room again. Report the values."""
    with InSight(attrs.evolve(settings, record=trace)) as camera:
        with full_disk(room):
            values = [camera.get_float("A1") for _ in range(10)]
        pipe.send([*values, camera.get_float("A2")])


def produce(pipe: Connection, settings: Any, coil: int, stays_inside: bool) -> None:
    """Pick for ever, with no handler of our own. Say when the first pick has begun."""
    with (
        contextlib.suppress(KeyboardInterrupt),
        ModbusCoil(HOST, 0, port=coil) as signal,
        FeedWare(settings) as fw,
        fw.production("washer.job", pick_signal=signal) as feeder,
    ):
        while True:
            with feeder.pick(_FOR_EVER):
                pipe.send("inside")
                while stays_inside:
                    time.sleep(0.01)


def produce_in_gather(pipe: Connection, settings: Any, coil: int, stays_inside: bool) -> None:
    """The same beside another task. After Ctrl-C, `asyncio.run` cancels each task twice."""

    async def feed(signal: ModbusCoil) -> None:
        options = {"timeout": settings.timeout, "settle": settings.settle}
        async with (
            aio.FeedWare.telnet(settings.host, port=settings.port, **options) as fw,
            fw.production("washer.job", pick_signal=signal) as feeder,
        ):
            while True:
                async with feeder.pick(_FOR_EVER):
                    pipe.send("inside")
                    await asyncio.sleep(_FOR_EVER if stays_inside else 0)

    async def line(signal: ModbusCoil) -> None:
        await asyncio.gather(feed(signal), asyncio.sleep(_FOR_EVER))

    with contextlib.suppress(KeyboardInterrupt), ModbusCoil(HOST, 0, port=coil) as signal:
        asyncio.run(line(signal))


def produce_on_a_full_disk(pipe: Connection, settings: Any) -> None:
    """Report whether the feeder was started, though no pick could have been recorded."""
    with FeedWare(settings) as fw, full_disk(0):
        try:
            with fw.production("washer.job", pick_signal=lambda high: None):
                pipe.send("started")
        except VisionError as error:
            pipe.send(type(error).__name__)
