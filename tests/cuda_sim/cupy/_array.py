"""The stand-in's array, which neither mixes with NumPy's nor turns into one unasked."""

import os

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class _State:
    def __init__(self):
        self.present = os.environ.get("CUDA_SIM_PRESENT", "1") == "1"
        self.device, self.memory, self.offered = 0, 2**34, {}
        self.kernels = []  # those launched, so that the sanitizers are known to have seen all


_sim = _State()


class _Device:
    compute_capability = "86"

    def __init__(self, device=None):
        self.id = _sim.device if device is None else int(getattr(device, "id", device))
        self._previous = []

    def use(self):
        _sim.device = self.id

    def __enter__(self):
        self._previous.append(_sim.device)
        self.use()

    def __exit__(self, *_):
        _sim.device = self._previous.pop()


# Each method, with the keywords that may be given to it.
_METHODS = {
    **dict.fromkeys("all any argmax max min".split(), "axis keepdims"),
    "repeat": "axis",
    **dict.fromkeys("mean sum".split(), "axis keepdims dtype"),
    **dict.fromkeys("astype clip conj copy dot ravel reshape squeeze swapaxes view".split(), ""),
}


def _unwrap(value):
    if isinstance(value, ndarray):
        if value.device.id != _sim.device:
            raise ValueError("the array is on another device than the current one")
        return value._host
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array cannot be used on the device")
    return type(value)(map(_unwrap, value)) if isinstance(value, list | tuple) else value


def _wrap(value):
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _wrapped(function, keywords):
    def call(*args, **kwargs):
        if unknown := set(kwargs) - set(keywords.split()):
            raise TypeError(f"the stand-in's {function.__name__} takes no {unknown}")
        given = [_unwrap(a) for a in args]
        return _wrap(function(*given, **{k: _unwrap(v) for k, v in kwargs.items()}))

    return call


def _scalar(kind):
    return lambda self: kind(self._host.item())


class ndarray(NDArrayOperatorsMixin):
    __array_priority__ = 100

    def __init__(self, host):
        self._host, self.device = host, _Device()
        if host.base is None and host.nbytes > _sim.memory:
            raise MemoryError(f"Out of memory allocating {host.nbytes:,} bytes")

    def __getattr__(self, name):
        if name in ("shape", "dtype", "ndim", "size", "itemsize", "nbytes", "flags"):
            return getattr(self._host, name)
        if name in ("T", "real", "imag"):
            return ndarray(getattr(self._host, name))
        if name in _METHODS:
            return _wrapped(getattr(_unwrap(self), name), _METHODS[name])
        raise AttributeError(f"the stand-in's array has no {name}")

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *args, **kwargs):
        if method != "__call__":
            return NotImplemented
        return _wrapped(ufunc, "out")(*args, **kwargs)

    def __array_function__(self, function, types, args, kwargs):
        if function.__name__ not in _sim.offered:
            return NotImplemented
        return _sim.offered[function.__name__](*args, **kwargs)

    def __getitem__(self, key):
        return _wrap(_unwrap(self)[_unwrap(key)])

    def __setitem__(self, key, value):
        _unwrap(self)[_unwrap(key)] = _unwrap(value)

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def get(self, out=None):
        if out is not None:
            np.copyto(out, self._host, "no")
            return out
        return self._host.copy()

    __bool__, __float__, __int__ = map(_scalar, (bool, float, int))
    item = _scalar(lambda value: value)
