"""For test rigs: the fault explorer, scripted and replayed devices, and the pytest plugin."""

import lazy_loader

# Each name in __init__.pyi is loaded on first use. pytest imports our plugin, and so this package,
# in every test run on the computer.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
