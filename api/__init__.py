"""A reproducible benchmark suite for sparse and structured first-order optimisation.

The public names are listed in ``__init__.pyi`` and load on first use. Everything in the
subpackages is private.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
