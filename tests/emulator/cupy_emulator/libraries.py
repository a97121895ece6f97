"""NumPy and SciPy in place of the precompiled libraries. CuPy's own dispatch to them stays."""

import ctypes
import sys
from functools import partial

import numpy as np
import scipy.fft
from scipy.linalg import get_lapack_funcs

from . import streams
from .counts import note, timed
from .device import forbid, handle, ignore, replace, replace_all

_TYPES = dict(zip("sdcz", map(np.dtype, "fdFD"), strict=True))
_CUDA_TYPES = {0: "s", 1: "d", 4: "c", 5: "z"}


def at(address, dtype, shape, strides=None):
    streams.drain(sys.modules["cupy"].cuda.get_current_stream().ptr)  # a library runs at once
    memory = (ctypes.c_char * 2**40).from_address(address or 8)
    return np.ndarray(shape, dtype, memory, 0, strides)


def view(array):
    return at(array.data.ptr, array.dtype, array.shape, array.strides)


def matrices(address, dtype, rows, columns, lead, count=1, step=0):
    """Column-major, as BLAS has them."""
    return at(address, dtype, (count, rows, columns), [n * dtype.itemsize for n in (step, 1, lead)])


def thrust(m):
    def sort(dtype, data, keys, shape):
        note("thrust", "radix sort" if len(shape) == 1 else "merge sort", int(np.prod(shape)))
        at(data, dtype, shape).sort()

    def argsort(dtype, index, data, keys, shape):
        note("thrust", "argsort", int(np.prod(shape)))
        at(index, np.int64, shape)[...] = at(data, dtype, shape).argsort(kind="stable")

    replace_all(m, sort, argsort)


def cub(m):
    names = {
        getattr(m, f"CUPY_CUB_{n.upper()}"): n for n in "sum prod min max argmin argmax".split()
    }

    def reduce(x, op, axes, kept, out=None, keepdims=False, segment=0):
        # A segmented reduction gives each segment one block; the size noted is a segment's.
        note("cub", f"{'segmented ' * bool(kept)}{names[op]}", segment or x.size)
        with np.errstate(all="ignore"):
            found = getattr(view(x), names[op])(axes if kept else None, keepdims=keepdims)
        if out is None:
            order = "C" if x.flags.c_contiguous else "F"
            out = sys.modules["cupy"].empty(found.shape, found.dtype, order)
        view(out)[...] = found
        return out

    def device_scan(x, op):
        note("cub", "scan", x.size)
        flat = view(x).reshape(-1)
        (np.cumsum if op == m.CUPY_CUB_CUMSUM else np.cumprod)(flat, dtype=x.dtype, out=flat)
        return x

    m.device_reduce = m.device_segmented_reduce = timed(reduce)
    replace_all(m, device_scan)


def cufft(m):
    class Plan1d:
        gpus = work_area = None

        def __init__(self, nx, fft_type, batch, devices=None):
            note("fft plan", f"{batch} x {nx}")
            self.nx, self.fft_type, self.batch = nx, fft_type, batch
            self.from_real = fft_type in (m.CUFFT_R2C, m.CUFFT_D2Z)
            self.to_real = fft_type in (m.CUFFT_C2R, m.CUFFT_Z2D)

        def get_output_array(self, a):
            length = self.nx // 2 + 1 if self.from_real else self.nx
            code = a.dtype.char.lower() if self.to_real else a.dtype.char.upper()
            return sys.modules["cupy"].empty((*a.shape[:-1], length), code)

        @timed
        def fft(self, a, out, direction):
            note("fft", size=self.nx * self.batch)
            forward = direction == m.CUFFT_FORWARD
            name = f"{'i' * (not forward)}{'r' * (self.from_real or self.to_real)}fft"
            unscaled = "backward" if forward else "forward"
            view(out)[...] = getattr(scipy.fft, name)(view(a), self.nx, norm=unscaled)

    m.Plan1d = Plan1d


def _factor(a, pivots):
    a[...], pivots[...], info = get_lapack_funcs("getrf", [a])(a)
    return info


def _substitute(a, pivots, b, turn):
    b[...] = get_lapack_funcs("getrs", [a])(a, pivots, b, turn)[0]


def cublas(m):
    def product(t, _, ta, tb, rows, columns, k, alpha, a, lda, b, ldb, beta, c, ldc, batch):
        def operand(address, turn, shape, lead, step):
            x = matrices(address, t, *(shape[::-1] if turn else shape), lead, batch[0], step)
            return x if not turn else x.mT if turn == 1 else x.mT.conj()

        out, beta = operand(c, 0, (rows, columns), ldc, batch[3]), at(beta, t, ())
        a, b = operand(a, ta, (rows, k), lda, batch[1]), operand(b, tb, (k, columns), ldb, batch[2])
        with np.errstate(all="ignore"):
            out[...] = at(alpha, t, ()) * (a @ b) + (beta * out if beta else 0)

    def gemm(t, *x, batch=(1, 0, 0, 0)):
        note("cublas", f"gemm {t}", batch[0] * x[3] * x[4] * x[5])
        product(t, *x, batch)

    def gemmBatched(t, *x):
        note("cublas", f"gemm {t}", x[14] * x[3] * x[4] * x[5])
        for a, b, c in zip(*(at(x[n], np.uint64, x[14]).tolist() for n in (7, 9, 12)), strict=True):
            product(t, *x[:7], a, x[8], b, *x[10:12], c, x[13], (1, 0, 0, 0))

    def gemmEx(*x):
        gemm(_TYPES[_CUDA_TYPES[x[8]]], *x[:8], x[9], x[10], x[12], x[13], x[14], x[16])

    def gemmStridedBatchedEx(*x):
        rest = x[9], x[11], x[13], x[15], x[16], x[18]
        gemm(_TYPES[_CUDA_TYPES[x[8]]], *x[:8], *rest, batch=(x[20], x[10], x[14], x[19]))

    def each(t, table, count, *shape):
        return [matrices(int(p), t, *shape)[0] for p in at(table, np.uint64, count)]

    def getrf(t, _, n, a, lda, pivots, info, count):
        note("cublas", f"batched LU of {n}", count)
        pairs = each(t, a, count, n, n, lda), at(pivots, np.int32, (count, n))
        at(info, np.int32, count)[:] = list(map(_factor, *pairs))

    def getrs(t, _, turn, n, sides, a, lda, pivots, b, ldb, info, count):
        note("cublas", "batched solve", count)
        pivots, at(info, np.int32, 1)[0] = at(pivots, np.int32, (count, n)), 0
        for one in zip(
            each(t, a, count, n, n, lda), pivots, each(t, b, count, n, sides, ldb), strict=True
        ):
            _substitute(*one, turn)

    forbid(m)
    replace_all(m, gemmEx, gemmStridedBatchedEx)
    replace(m, "sgemmEx", m.gemmEx)
    replace(m, "create", handle)
    ignore(m, "destroy setStream setMathMode")
    for letter, t in _TYPES.items():
        replace(m, f"{letter}gemm", partial(timed(gemm), t))
        replace(m, f"{letter}gemmBatched", partial(timed(gemmBatched), t))
        setattr(m, f"{letter}getrfBatched", partial(timed(getrf), t))
        setattr(m, f"{letter}getrsBatched", partial(timed(getrs), t))


def cusolver(m):
    def getrf(t, _, rows, n, a, lda, work, pivots, info):
        note("cusolver", f"LU of {n}")
        at(info, np.int32, 1)[0] = _factor(matrices(a, t, n, n, lda)[0], at(pivots, np.int32, n))

    def getrs(t, _, turn, n, sides, a, lda, pivots, b, ldb, info):
        note("cusolver", "solve")
        a, b = matrices(a, t, n, n, lda)[0], matrices(b, t, n, sides, ldb)[0]
        _substitute(a, at(pivots, np.int32, n), b, turn)

    forbid(m)
    m.create, m.destroy = handle, lambda _: None
    for letter, t in _TYPES.items():
        setattr(m, f"{letter}getrf_bufferSize", lambda *_: 1)
        setattr(m, f"{letter}getrf", partial(timed(getrf), t))
        setattr(m, f"{letter}getrs", partial(timed(getrs), t))


def curand(m):
    generators = {}

    def fill(dtype, generator, address, count, *normal):
        rng = generators[generator]
        at(address, dtype, count)[:] = (
            rng.normal(*normal, count) if normal else 1 - rng.random(count)
        )

    forbid(m)
    m.createGenerator = handle
    m.setPseudoRandomGeneratorSeed = lambda g, seed: generators.update(
        {g: np.random.default_rng(seed)}
    )
    m.setGeneratorOffset = m.destroyGenerator = lambda *_: None
    m.generateUniform = m.generateNormal = partial(fill, np.float32)
    m.generateUniformDouble = m.generateNormalDouble = partial(fill, np.float64)
