"""`visionclient restore`: write a backup to an In-Sight camera."""

from __future__ import annotations

import argparse
import sys

from .image import camera_at
from .output import show


def run(options: argparse.Namespace) -> int:
    with camera_at(options) as camera:
        restored = camera.restore(
            options.folder,
            other_camera=options.other_camera,
            settings=options.settings,
            progress=sys.stdout.isatty() and not options.json,
        )
    show(restored, options.json)
    return 0
