"""The subcommands for an In-Sight camera or a feeder: `image`, `backup`, `restore`, `arm-clear`."""

from __future__ import annotations

import argparse
import os
import sys

from ..feedware import FeedWare
from ..insight import InSight
from ..insight.image import file_ending
from ..urls import parse
from .output import Records, show


def save_image(options: argparse.Namespace) -> int:
    """Save the camera's current picture."""
    file_ending(options.file)
    with _camera_at(options) as camera:
        image = camera.image()
    image.save(options.file)
    facts = {"width": image.width, "height": image.height, "colour": image.colour}
    show(Records("Image", [{"file": options.file, **facts}]), options.json)
    return 0


def back_up(options: argparse.Namespace) -> int:
    """Copy the camera's files and settings into a folder."""
    with _camera_at(options) as camera:
        backup = camera.backup(
            options.folder,
            other_camera=options.other_camera,
            progress=sys.stdout.isatty() and not options.json,
        )
    show(backup, options.json)
    return 0


def restore(options: argparse.Namespace) -> int:
    """Write a backup to the camera."""
    with _camera_at(options) as camera:
        restored = camera.restore(
            options.folder,
            other_camera=options.other_camera,
            settings=options.settings,
            progress=sys.stdout.isatty() and not options.json,
        )
    show(restored, options.json)
    return 0


def confirm_arm_clear(options: argparse.Namespace) -> int:
    """Say that the arm is out of a feeder after a fault."""
    target = parse(options.url)
    if not target.scheme.startswith("feedware"):
        raise ValueError(f"arm-clear needs a feedware URL, not {target.scheme}")
    if options.state_file is not None and not os.path.exists(options.state_file):
        raise ValueError(
            f"there is no state file {options.state_file}, so nothing was cleared. Give the path "
            "that your program has as state_file="
        )
    client: FeedWare = target.build()
    with client:
        client.confirm_arm_clear(state_file=options.state_file)
        facts = {"camera": client.camera.info().serial_number, "arm_inside": False}
    title = "The feeder may be started again"
    if options.state_file is None:
        title += ". If your program has a state file, give --state-file too"
    show(Records(title, [facts]), options.json)
    return 0


def _camera_at(options: argparse.Namespace) -> InSight:
    """Return the camera that the URL names, or raise ValueError if it names another device."""
    target = parse(options.url)
    if not target.scheme.startswith(("insight", "feedware")):
        raise ValueError(
            f"{options.subcommand} needs an insight or a feedware URL, not {target.scheme}"
        )
    client: InSight | FeedWare = target.build()
    return client.camera if isinstance(client, FeedWare) else client
