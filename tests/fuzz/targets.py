"""Every target by name. None opens a socket, or a file that its input names."""

from __future__ import annotations

from . import capture, cognex, files, links, mechmind, polled, reply_ends, s7_server, stored
from .checks import Target

TARGETS: dict[str, Target] = {
    **mechmind.TARGETS,
    **reply_ends.TARGETS,
    **polled.TARGETS,
    **links.TARGETS,
    **s7_server.TARGETS,
    **cognex.TARGETS,
    **files.TARGETS,
    **stored.TARGETS,
    **capture.TARGETS,
}
