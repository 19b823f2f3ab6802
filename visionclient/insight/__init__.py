"""Cognex In-Sight cameras, in Native Mode."""

from .client import InSight
from .image import CameraImage
from .results import Backup, CameraInfo, Inspection
from .statuses import status_table

__all__ = ["Backup", "CameraImage", "CameraInfo", "InSight", "Inspection", "status_table"]
