"""What the user has said of a device, and the traffic may not show."""

from __future__ import annotations

import attrs

from ..alignplus import Application
from ..mechmind import Adapter
from .register_block import Place


@attrs.frozen(kw_only=True)
class KnownFacts:
    """Each is None if it is not known."""

    #: Where Mech-Mind's register map lies. Without it, the map is looked for in the traffic.
    place: Place | None = None
    #: How an adapter talks. Without it, its bytes are shown as they are.
    adapter: Adapter | None = None
    #: AlignPlus's tasks, which say which finds a computation needs.
    application: Application | None = None
