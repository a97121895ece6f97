"""CuPy's runtime and driver modules, pointed at host memory and translated kernels."""

import ctypes as c
import json
import os
import threading
import time
from functools import partial

from . import ORDERS, build, counts, streams

_visible = os.environ.get("CUDA_VISIBLE_DEVICES")
count = int(os.environ.get("CUPY_EMULATOR_DEVICES", 1))
count = count if _visible is None else min(count, len([d for d in _visible.split(",") if d]))
capacity = int(float(os.environ.get("CUPY_EMULATOR_MEMORY", 8e9)))  # bytes on each device
replayed = int(os.environ.get("CUPY_EMULATOR_REPLAY", 0))  # blocks of each launch
_OUT_OF_MEMORY, _NO_DEVICE, _INVALID_DEVICE, _NOT_READY = 2, 100, 101, 600  # cudaError
# cudaDeviceAttr: threads and shared bytes of a block, warp size, multiprocessors, major version
_ATTRIBUTES = {1: 1024, 8: 49152, 10: 32, 16: 108, 75: 8}
blocks = {}  # address: (size, device)
pinned = {}  # address: size

_path = str(build.device_library())
_lib = c.CDLL(_path, c.RTLD_GLOBAL)  # global, since translated kernels call into it
_held = c.PyDLL(_path)  # the same library, for calls that keep the GIL
_lib.emu_launch.argtypes = [c.c_void_p, c.c_int, *[c.c_uint] * 7, c.c_void_p]
_tally = (c.c_uint64 * 5).in_dll(_lib, "emu_tally")
_held.emu_entry.argtypes = [c.py_object, c.c_char_p]
_held.emu_entry.restype = c.c_void_p
_lib.aligned_alloc.argtypes = [c.c_size_t] * 2
_lib.aligned_alloc.restype = c.c_void_p
_lib.free.argtypes = [c.c_void_p]
_capsule = c.PYFUNCTYPE(c.py_object, c.c_void_p, c.c_void_p, c.c_void_p)(
    ("PyCapsule_New", c.pythonapi)
)
_signature = c.PYFUNCTYPE(c.c_void_p, c.py_object)(("PyCapsule_GetName", c.pythonapi))
_lock = threading.Lock()
_handles = [None]  # a handle is an index here, and none is zero


def set_order(blocks=None, threads=None):
    """In which of ORDERS a grid's blocks run, and a block's warps and a warp's threads.

    None stands for CUPY_EMULATOR_ORDER. Shuffles start again from a fixed seed.
    """
    usual = os.environ.get("CUPY_EMULATOR_ORDER", "backwards")
    chosen = blocks or usual, threads or usual
    if not set(chosen) <= set(ORDERS):
        raise ValueError(f"an order must be one of {ORDERS}, not {chosen}")
    with _lock:
        _lib.emu_set_order(*map(ORDERS.index, chosen))


set_order()


def _kind(text):
    return (
        "O"
        if "PyObject" in text or "__pyx_obj" in text
        else "i"
        if text.strip() in ("int", "unsigned int")
        else "l"
    )


def replace(module, name, function, native=None):
    """For Python's callers, and for Cython's, which look functions up in `__pyx_capi__`."""
    setattr(module, name, function)
    if name in getattr(module, "__pyx_capi__", ()):
        signature = _signature(module.__pyx_capi__[name])
        result, _, rest = c.string_at(signature).decode().partition("(")
        given = [a for a in rest[:-1].split(",") if "skip_dispatch" not in a and a != "void"]
        kinds = "".join(map(_kind, [result, *given])).encode()
        entry = c.cast(native, c.c_void_p) if native else _held.emu_entry(function, kinds)
        module.__pyx_capi__[name] = _capsule(entry, signature, None)


def replace_all(module, *functions):
    for function in functions:
        replace(module, function.__name__, counts.timed(function))


def ignore(module, names):
    for name in names.split():
        replace(module, name, lambda *_: None, _held.emu_nothing)


def forbid(module):
    """The real library must not be given the emulator's handles and addresses."""

    def missing(name, *_):
        raise NotImplementedError(f"the emulator lacks {module.__name__}.{name}")

    for name, value in list(vars(module).items()):
        if callable(value) and not isinstance(value, type) and name[0] != "_":
            replace(module, name, partial(missing, name), _held.emu_missing)


def handle(value=None):
    with _lock:
        _handles.append(value)
        return len(_handles) - 1


def used():
    here = _held.emu_get_device()
    return sum(size for size, device in list(blocks.values()) if device == here)


def runtime(m):
    """Patch CuPy's runtime module. The functions bear the names that they replace."""

    def on_device(address):
        return next((d for a, (n, d) in list(blocks.items()) if a <= address < a + n), None)

    def getDeviceCount():
        if not count:
            raise m.CUDARuntimeError(_NO_DEVICE)
        return count

    def setDevice(device):
        if not 0 <= device < count:
            raise m.CUDARuntimeError(_INVALID_DEVICE)
        _held.emu_set_device(device)

    def deviceGetAttribute(attribute, device):
        return _ATTRIBUTES.get(attribute, 0)

    def malloc(size):
        if used() + size > capacity:
            raise m.CUDARuntimeError(_OUT_OF_MEMORY)
        counts.note("malloc", size=size)
        address = c.memset(_lib.aligned_alloc(512, size), 0xFF, size)  # NaN until written
        counts.devices[_held.emu_get_device()] += 1
        blocks[address] = size, _held.emu_get_device()
        return address

    def hostAlloc(size, flags):
        counts.note("pinned malloc", size=size)
        pinned[address := _lib.aligned_alloc(512, size)] = size
        return address

    def free(address):
        streams.drain_all()
        blocks.pop(address, None)
        pinned.pop(address, None)
        _lib.free(address)

    def memcpy(to, source, size, kind, stream=None):
        if kind not in (1, 2, 3):
            kind = (on_device(to) is not None) + 2 * (on_device(source) is not None)
        counts.note(("host copy", "upload", "download", "device copy")[kind], size=size)
        if streams.holds(stream) and pointerGetMemoryType(source) == 0:  # copied at the call
            source = c.string_at(source, size)
        streams.issue(stream, lambda: c.memmove(to, source, size))
        if streams.holds(stream) and pointerGetMemoryType(to) == 0:  # the call waits for it
            streams.drain(stream)

    def memset(address, value, size, stream=None):
        counts.note("memset", size=size)
        streams.issue(stream, lambda: c.memset(address, value, size))

    def pointerGetMemoryType(address):
        locked = any(a <= address < a + n for a, n in list(pinned.items()))
        return 1 if locked else 0 if on_device(address) is None else 2

    def pointerGetAttributes(address):
        return m.PointerAttributes(
            on_device(address) or 0, address, 0, pointerGetMemoryType(address)
        )

    def waiting(wait):
        def synchronize(*which):
            counts.note("sync")
            wait(*which)

        return counts.timed(synchronize)

    events = {}

    def eventRecord(event, stream):
        events[event] = time.perf_counter()
        streams.record(event, stream)

    def eventDestroy(event):
        events.pop(event, None)
        streams.forget(event)

    replace_all(m, getDeviceCount, setDevice, deviceGetAttribute, malloc, hostAlloc, free, memcpy)
    replace_all(m, memset, pointerGetMemoryType, pointerGetAttributes, eventRecord, eventDestroy)
    for name, function in {
        "freeHost": m.free,
        "memcpyAsync": m.memcpy,
        "memcpyPeer": lambda to, _, source, __, size, stream=None: m.memcpy(to, source, size, 3),
        "memcpyPeerAsync": lambda *call: m.memcpyPeer(*call),
        "memsetAsync": m.memset,
        "streamSynchronize": waiting(streams.drain),
        "deviceSynchronize": waiting(streams.drain_all),
        "eventSynchronize": waiting(streams.host_waits),
        "streamWaitEvent": lambda stream, event, *_: streams.stream_waits(stream, event),
        "memGetInfo": lambda: (capacity - used(), capacity),
        "getDeviceProperties": lambda device: {"name": b"emulated GPU", "warpSize": 32},
        "driverGetVersion": m.runtimeGetVersion,
        "deviceCanAccessPeer": lambda a, b: 0,
        "streamCreate": handle,
        "streamCreateWithFlags": handle,
        "streamCreateWithPriority": lambda flags, priority: handle(),
        "eventCreateWithFlags": handle,
        "eventQuery": lambda event: 0 if streams.has_happened(event) else _NOT_READY,
        "streamQuery": lambda stream: streams.drain(stream) or 0,
    }.items():
        replace(m, name, function)
    elapsed = c.PYFUNCTYPE(c.c_float, c.c_long, c.c_long)(
        lambda a, b: 1e3 * (events[b] - events[a])
    )
    replace(m, "eventElapsedTime", elapsed, elapsed)
    replace(m, "getDevice", _held.emu_get_device, _held.emu_get_device)
    replace(m, "streamIsCapturing", lambda stream: False, _held.emu_zero)
    ignore(m, "_ensure_context streamDestroy")


def _load(image):
    """The library for a PTX module, and its kernels."""
    path = build.kernel_library(image, bool(replayed))
    counts.modules.add(path.stem)
    library = c.CDLL(str(path))
    return library, json.loads(c.c_char_p.in_dll(library, "kernels").value)


def driver(m):
    def moduleLoadData(image):
        return handle(_load(image))

    def moduleGetFunction(module, name):
        library, kernels = _handles[module]
        if name not in kernels:
            raise KeyError(f"the module has no kernel {name}")
        return handle((name, c.cast(library[f"kernel_{name}"], c.c_void_p), *kernels[name]))

    def launchKernel(function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
        name, address, waits, sizes = _handles[function]
        if not (0 < bx * by * bz <= 1024 and gx > 0 and 0 < gy < 2**16 and 0 < gz < 2**16):
            raise ValueError(f"{name} has an invalid grid")
        counts.note("kernel", name, gx * gy * gz * bx * by * bz)
        counts.devices[_held.emu_get_device()] += 1
        if streams.holds(stream):  # the caller's arguments will be gone
            given = (c.c_void_p * len(sizes)).from_address(arguments)
            arguments = (c.c_char_p * len(sizes))(*map(c.string_at, given, sizes))

        def run():
            with _lock:
                if _lib.emu_launch(address, waits, replayed, gx, gy, gz, bx, by, bz, arguments):
                    raise RuntimeError(f"{name} deadlocks")
                if replayed:
                    counts.replayed(name, gx * gy * gz, bx * by * bz, _tally)

        streams.issue(stream, run)

    replace_all(m, moduleLoadData, moduleGetFunction, launchKernel)
    replace(m, "ctxGetCurrent", lambda: 1 + _held.emu_get_device())
    replace(m, "funcGetAttribute", lambda attribute, function: 0 if attribute else 1024)
    ignore(m, "moduleUnload funcSetAttribute")
