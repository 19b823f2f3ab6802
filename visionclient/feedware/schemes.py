"""The settings of a feeder's camera on Telnet or on RS-232."""

from __future__ import annotations

import attrs

from .._core.settings import LIMITS, option, seconds
from ..geometry import Limits
from ..insight.schemes import CameraSettings, SerialSettings, TelnetSettings


@attrs.frozen(kw_only=True, slots=False)
class FeederSettings(CameraSettings):
    """What a feeder has beyond a camera."""

    settle: float = option(seconds(zero=True))
    limits: Limits | None = option(LIMITS, optional=True)


@attrs.frozen(kw_only=True, slots=False)
class FeederTelnetSettings(TelnetSettings, FeederSettings):
    """The settings of `FeedWare.telnet`."""

    scheme = "feedware+telnet"


@attrs.frozen(kw_only=True, slots=False)
class FeederSerialSettings(SerialSettings, FeederSettings):
    """The settings of `FeedWare.serial`."""

    scheme = "feedware+serial"
