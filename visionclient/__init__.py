"""Drive Cognex AlignPlus, flexfactory feedWare CX and Mech-Mind from a cell or line controller."""

import lazy_loader

# Each name in __init__.pyi is loaded on first use. pytest imports our plugin, and so this package,
# in every test run on the computer.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name[0].isupper()]  # Without the subpackages.
__all__ += ["__version__", "connect", "deadline"]
