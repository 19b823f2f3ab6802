"""Read a Wireshark capture of a working cell, and judge the controller's program."""

from .reading import decode
from .results import Capture, CapturedConversation, CapturedMessage, Remark

__all__ = ["Capture", "CapturedConversation", "CapturedMessage", "Remark", "decode"]
