"""Builds the emulator's C library and translated kernels with gcc, once for each text."""

import hashlib
import json
import os
import subprocess
import sysconfig
import threading
from pathlib import Path

from . import ptx

_HERE = Path(__file__).parent
# No contraction: PTX says for itself which products and sums are fused.
_KERNEL_FLAGS = (
    "-O1 -march=native -fno-strict-aliasing -fwrapv -ffp-contract=off -fno-math-errno -w"
)
# Fibers switch stacks, which control-flow protection forbids.
_DEVICE_FLAGS = "-O2 -fcf-protection=none"
_VERSION = b"".join(
    (_HERE / name).read_bytes() for name in ("build.py", "ptx.py", "tracing.py", "device.h")
)


def _library(identity, write_source, flags):
    digest = hashlib.sha256(identity + _VERSION).hexdigest()[:24]
    path = Path(os.environ["CUPY_CACHE_DIR"], f"{digest}.so")
    if not path.exists():
        path.parent.mkdir(exist_ok=True, parents=True)
        draft = f"{path}.{os.getpid()}.{threading.get_ident()}"  # others may be building it too
        command = ["gcc", *flags, f"-I{_HERE}", "-shared", "-fPIC", "-xc", "-", "-lm"]
        subprocess.run([*command, "-o", draft], input=write_source(), text=True, check=True)
        os.replace(draft, path)
    return path


def device_library():
    """The path of device.c, built for this Python."""
    text = (_HERE / "device.c").read_text()
    identity = text + (_HERE / "replay.c").read_text() + sysconfig.get_config_var("SOABI")
    flags = [*_DEVICE_FLAGS.split(), f"-I{sysconfig.get_path('include')}"]
    return _library(identity.encode(), lambda: text, flags)


def kernel_library(image, traced):
    """The path of a PTX module's library. Its `kernels` has `ptx.Module.kernels` in JSON."""

    def write_source():
        module = ptx.Module(image.rstrip(b"\0").decode(), traced)
        return f"{module.c}const char* kernels={json.dumps(json.dumps(module.kernels))};"

    return _library(image + b"traced" * traced, write_source, _KERNEL_FLAGS.split())
