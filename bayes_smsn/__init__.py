"""Clustering and imputation of skewed, heavy-tailed tables with gaps.

The names in `__all__` are the public interface; the submodules are internal. Each is
imported on first use, so that a fit never waits for PyMC and `--help` for nothing.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
