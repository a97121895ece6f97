"""Remove multiples from seismic gathers by inverting Radon transforms, on CUDA or the CPU."""

import sys as _sys

import lazy_loader as _lazy_loader

from .backends.cuda.status import PyLopsGuard as _PyLopsGuard

__version__ = "0.4.0"

# The names are listed in __init__.pyi and imported at first use, so `--help` is immediate.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_sys.meta_path.insert(0, _PyLopsGuard)
