"""Error bars for precipitation forecasts. ``plot`` and what ``__all__`` names are public; the rest is not."""

import lazy_loader

# The names are listed in __init__.pyi. Each loads when it is first used, so that a command waits only for its own.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("plot")
