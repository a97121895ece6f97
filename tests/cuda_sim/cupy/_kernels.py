"""Builds CUDA source with g++ and runs every thread of a launch in turn.

No thread can wait for another here. So a warp has one thread, and so has a block of a file that
uses shared memory; the shipped kernels stride by both sizes. The emulator checks the cooperation.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from ._array import _sim, _unwrap, ndarray

_PRELUDE = """
#define __device__
#define __global__ __attribute__((used))
#define __launch_bounds__(...)
struct Dim { unsigned x; };
static thread_local Dim blockIdx, blockDim, threadIdx;
static inline float sqrtf(float x) { return __builtin_sqrtf(x); }
static inline double sqrt(double x) { return __builtin_sqrt(x); }
static inline float floorf(float x) { return __builtin_floorf(x); }
static inline double floor(double x) { return __builtin_floor(x); }
static inline float sqrt(float x) { return __builtin_sqrtf(x); }
static inline float exp(float x) { return __builtin_expf(x); }
static inline float log(float x) { return __builtin_logf(x); }
static inline double exp(double x) { return __builtin_exp(x); }
static inline double log(double x) { return __builtin_log(x); }
static inline float pow(float x, float y) { return __builtin_powf(x, y); }
static inline double pow(double x, double y) { return __builtin_pow(x, y); }
static inline float fma(float x, float y, float z) { return __builtin_fmaf(x, y, z); }
static inline double fma(double x, double y, double z) { return __builtin_fma(x, y, z); }
template <class T> void atomicAdd(T* to, T value) { *to += value; }
const int warpSize = 1;
#define __shared__
#define __syncthreads()
#define __syncwarp()
#define __shfl_xor_sync(mask, value, apart) value
#define __ballot_sync(mask, vote) vote
#define __popc __builtin_popcount
"""
_RUNNER = """
#include <type_traits>
#include <utility>
using std::size_t;
template <class A> void code(char*& text) {  // no <string>, which is slow to compile
    using T = std::remove_pointer_t<A>;
    *text++ = std::is_same_v<T, bool> ? 'b' : std::is_integral_v<T> ? 'i' : 'f';
    *text++ = '0' + sizeof(T);
    if (std::is_pointer_v<A>) *text++ = '*';
    *text++ = ' ';
}
template <class... A> void describe(void (*)(A...), char* text) { (code<A>(text), ...); }
template <class... A, size_t... I>
void call(void (*kernel)(A...), void** args, std::index_sequence<I...>) { kernel(*(A*)args[I]...); }
template <class... A> void run(void (*kernel)(A...), unsigned blocks, unsigned size, void** args) {
    blockDim.x = size;
    for (unsigned block = blocks; block--;)  // backwards: no order may be relied on
        for (unsigned thread = 0; thread < size; ++thread) {
            blockIdx.x = block, threadIdx.x = thread;
            call(kernel, args, std::index_sequence_for<A...>());
        }
}
#define EXPORT(k) \\
    extern "C" void describe_##k(char* text) { describe(k, text); } \\
    extern "C" void run_##k(unsigned b, unsigned s, void** args) { run(k, b, s, args); }
"""


def _compile(text, *options):
    command = ["g++", "-x", "c++", "-std=c++17", "-", *options]
    environment = os.environ | {"LD_PRELOAD": ""}  # a sanitizer would only slow g++ down
    done = subprocess.run(command, input=text, text=True, capture_output=True, env=environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


class RawModule:
    def __init__(self, *, code):
        text = _PRELUDE + code
        self._alone = "__shared__" in code
        self._names = re.findall(r"\(\(used\)\)\s*void\s+(\w+)", _compile(text, "-E", "-P"))
        text += _RUNNER + "".join(f"EXPORT({name})\n" for name in self._names)
        flags = ["-O2", "-fno-math-errno", "-march=native", "-shared", "-fPIC"]
        flags += os.environ.get("CUDA_SIM_FLAGS", "").split()
        key = hashlib.sha256(f"{text}{flags}".encode()).hexdigest()[:20]
        folder = Path(tempfile.gettempdir()) / f"cuda-sim-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if not (library := folder / f"{key}.so").exists():
            _compile(text, *flags, "-o", f"{library}.{os.getpid()}")
            os.replace(f"{library}.{os.getpid()}", library)
        self._library = ctypes.CDLL(str(library))

    def get_function(self, name):
        signature = ctypes.create_string_buffer(1024)
        getattr(self._library, f"describe_{name}")(signature)

        def launch(grid, block, args):
            (blocks,), (size,) = grid, block
            assert 0 < blocks < 2**31 and 0 < size <= 256, "the launch is out of bounds"
            kinds = signature.value.decode().split()
            values = [_pack(*pair) for pair in zip(args, kinds, strict=True)]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            _sim.kernels.append(name)
            getattr(self._library, f"run_{name}")(blocks, 1 if self._alone else size, pointers)

        return launch


def _pack(value, kind):
    """What real CuPy would pass without a word, refused if the kernel would misread it."""
    if type(value) in (int, float):  # CuPy packs Python's numbers in 64 bits
        value = np.array(value)[()]
    wanted = ndarray if kind.endswith("*") else np.generic
    if not isinstance(value, wanted) or value.dtype != np.dtype(kind.rstrip("*")):
        raise TypeError(f"the kernel takes {kind}, not {getattr(value, 'dtype', type(value))}")
    if wanted is np.generic:
        return np.array(value)
    assert value.flags.c_contiguous, "a raw kernel ignores strides"
    return np.array(_unwrap(value).ctypes.data, np.uintp)
