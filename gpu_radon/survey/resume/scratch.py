"""The files that hold a prediction's intermediate results until its run is published.

Each bears the token of its run, which the journal keeps. So a run reads no other's, and nothing
of the user's is ever removed.
"""

import hashlib
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .journal import Journal

VERSION = 3
_MARK = "gpu-radon-format.txt"
_PREFIX = "gpu-radon-"
_OF_VERSION_1 = re.compile(
    r"array\.partial|(checksums|done_\d|multiples_\d_\d+|(data|\d)_[A-Za-z]+\d*_0(\.5)?_-?\d+)\.npy"
)


def _beside(target: Path) -> Path:
    return target.with_name(target.name + ".prediction")


def _owner(target: Path) -> str:
    """How the tokens of all runs for this output begin. Runs for others may share the folder."""
    return hashlib.sha256(os.fsencode(target.absolute())).hexdigest()[:8]


def _version(folder: Path) -> str:
    """Empty if there is none, or if a crash has emptied the mark."""
    mark = folder / _MARK
    return mark.read_text(errors="replace").strip() if mark.is_file() else ""


def _remove(folder: Path, token: str, target: Path) -> None:
    """The files whose token begins so, and then the folder if we made it and it is empty."""
    for file in folder.glob(f"{_PREFIX}{token}*"):
        file.unlink(missing_ok=True)
    if _version(folder) == str(VERSION) and not any(folder.glob(f"{_PREFIX}*.npy")):
        (folder / _MARK).unlink(missing_ok=True)
        if folder.absolute() == _beside(target).absolute():
            with suppress(OSError):  # it is a link, or holds the user's files
                folder.rmdir()


def discard_earlier(target: Path, journal: Journal, restart: bool) -> None:
    """For a run that begins afresh, whether or not it predicts."""
    folder = _beside(target)
    if restart and _version(folder):
        if _version(folder) == "1":
            for file in list(folder.iterdir()):
                if _OF_VERSION_1.fullmatch(file.name):
                    file.unlink()
        (folder / _MARK).write_text(f"{VERSION}\n")
    if _version(folder) in ("", str(VERSION)):
        _remove(folder, _owner(target), target)
    if earlier := journal.discarded.get("scratch"):
        _remove(Path(earlier[0]), earlier[1], target)


class ScratchFolder:
    """Arrays by name, as NumPy files that appear only once they are whole.

    They are mapped, not read, so only what is used of them takes memory.
    """

    def __init__(self, target: Path, folder: Path | None, journal: Journal) -> None:
        self.path = path = folder or _beside(target)
        self._target = target
        if os.path.lexists(path) and not path.is_dir():
            what = "a link that leads to no folder" if path.is_symlink() else "a file"
            raise InputError(f"{path} is {what}, in the way of the prediction's; move it away")
        if _version(path) not in ("", str(VERSION)):
            raise InputError(
                f"{path} is from another version of gpu-radon, and is left as it is; finish its "
                "run with that version, or pass --restart"
            )
        before, token = journal.recall("scratch") or (None, _owner(target) + os.urandom(4).hex())
        self._token = token
        if before and Path(before).resolve() != path.resolve():
            _remove(Path(before), token, target)
        journal.note("scratch", [str(path.absolute()), token])
        path.mkdir(parents=True, exist_ok=True)
        (path / _MARK).write_text(f"{VERSION}\n")

    def _file(self, name: str) -> Path:
        return self.path / f"{_PREFIX}{self._token}-{name}.npy"

    def __contains__(self, name: str) -> bool:
        return self._file(name).exists()

    def __getitem__(self, name: str) -> np.ndarray:
        try:
            return np.load(self._file(name), mmap_mode="r")
        except (ValueError, EOFError, FileNotFoundError):
            raise InputError(f"{self._file(name)} is damaged or gone; pass --restart") from None

    def __setitem__(self, name: str, array: np.ndarray) -> None:
        partial = self._file("").with_suffix(".partial")
        with partial.open("wb") as file:
            np.save(file, array)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._file(name))

    def __delitem__(self, name: str) -> None:
        self._file(name).unlink()

    def keys(self) -> Iterable[str]:
        start = len(self._file("").stem)
        return [file.stem[start:] for file in self.path.glob(self._file("*").name)]

    def size(self) -> int:
        return sum(self._file(name).stat().st_size for name in self.keys())

    def require(self, size: int) -> None:
        """Stop now, and not hours later, if the folder cannot grow to `size` bytes."""
        room = self.size() + shutil.disk_usage(self.path).free
        if size > room:
            raise OSError(
                f"{self.path} needs up to {size / 1e6:,.0f} MB, but its disk has room for "
                f"{room / 1e6:,.0f} MB (--scratch names another folder)"
            )

    def remove(self) -> None:
        _remove(self.path, self._token, self._target)
