"""Fish stock assessment from noisy, gappy data.

The names in ``__all__`` are the public interface. Every submodule is private, and may change.
"""

import lazy_loader as _lazy_loader

__version__ = "0.3.0"

# The names are listed in __init__.pyi, and load on first use so that the command line starts
# without the numerical libraries.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
