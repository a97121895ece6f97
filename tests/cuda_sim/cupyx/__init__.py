"""The names that PyLops imports from cupyx. None can be called."""

import sys
from types import ModuleType

_PLACEHOLDERS = {
    "scipy": "",
    "scipy.fft": "",
    "scipy.linalg": "block_diag toeplitz",
    "scipy.ndimage": "gaussian_filter",
    "scipy.signal": "convolve correlate fftconvolve oaconvolve",
    "scipy.sparse": "csc_matrix csr_matrix dia_matrix eye",
    "scipy.sparse.linalg": "eigsh lobpcg",
}

for _path, _names in _PLACEHOLDERS.items():
    _module = sys.modules[f"cupyx.{_path}"] = ModuleType(f"cupyx.{_path}")
    vars(_module).update(dict.fromkeys(_names.split()))
    _parent, _, _leaf = f"cupyx.{_path}".rpartition(".")
    setattr(sys.modules[_parent], _leaf, _module)
