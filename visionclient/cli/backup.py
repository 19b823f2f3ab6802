"""`visionclient backup`: copy an In-Sight camera's files and settings into a folder."""

from __future__ import annotations

import argparse
import sys

from .image import camera_at
from .output import show


def run(options: argparse.Namespace) -> int:
    with camera_at(options) as camera:
        backup = camera.backup(
            options.folder,
            other_camera=options.other_camera,
            progress=sys.stdout.isatty() and not options.json,
        )
    show(backup, options.json)
    return 0
