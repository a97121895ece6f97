"""A file for reading that threads, forked processes and pickles can share."""

import io
import os
import stat
import threading
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ...core.errors import InputError

_POSITIONAL = hasattr(os, "preadv")  # Windows lacks it, and has no forks either
_seeking = nullcontext() if _POSITIONAL else threading.Lock()


class _Position(threading.local):
    byte = 0


class SharedFile(io.RawIOBase):
    """Each thread has its own position. The descriptor's, which a fork shares, is never used."""

    def __init__(self, path: Path, known_as: tuple[int, int] | None = None) -> None:
        self.name = path.absolute()
        self._position = _Position()
        self._file = self.name.open("rb", buffering=0)
        found = os.fstat(self._file.fileno())
        self._known_as = found.st_size, found.st_mtime_ns
        if not stat.S_ISREG(found.st_mode):
            self.close()
            raise InputError(f"{path} is a pipe or a device, and this needs a file; save it first")
        if known_as not in (None, self._known_as):
            self.close()
            raise InputError(f"{path} has changed since it was opened; open it again")

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFile, (self.name, self._known_as)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        starts = 0, self._position.byte, self._known_as[0]
        self._position.byte = starts[whence] + offset
        return self._position.byte

    def readinto(self, buffer: Any) -> int:
        if self.closed:
            raise InputError(f"{self.name} is closed; read its gathers inside the `with` block")
        byte = self._position.byte
        with _seeking:
            if _POSITIONAL:
                count = os.preadv(self._file.fileno(), [buffer], byte)
            else:
                self._file.seek(byte)
                count = self._file.readinto(buffer)
        self._position.byte += count
        return count

    def read(self, size: int = -1) -> bytes:
        buffer = bytearray(max(self._known_as[0] - self._position.byte, 0) if size < 0 else size)
        filled = 0
        while filled < len(buffer) and (count := self.readinto(memoryview(buffer)[filled:])):
            filled += count
        return bytes(buffer[:filled])

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()
