"""State a model with hidden states in one small class, and `fishstate.fit` does the rest.

The names listed here are public. The modules of this package are not.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
