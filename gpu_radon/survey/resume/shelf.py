"""The folder that holds a prediction's intermediate results until its run is published."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...errors import InputError

VERSION = 1
_MARK = "gpu-radon-format.txt"


def shelf_name(target: Path) -> Path:
    return target.with_name(target.name + ".prediction")


class FolderShelf:
    """Arrays by name, as NumPy files that appear only once they are whole.

    They are mapped, not read, so only what is used of them takes memory.
    """

    def __init__(self, path: Path, fresh: bool) -> None:
        self.path = path
        mark = path / _MARK
        if path.exists() and not mark.is_file() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} is in the way of the prediction's folder; move it away")
        if mark.is_file() and not fresh and mark.read_text().strip() not in ("", str(VERSION)):
            raise InputError(f"{path} is from another gpu-radon; use that one, or pass --restart")
        if fresh:
            self.remove()
        path.mkdir(exist_ok=True)
        mark.write_text(f"{VERSION}\n")

    def _file(self, name: str) -> Path:
        return self.path / f"{name}.npy"

    def __contains__(self, name: str) -> bool:
        return self._file(name).exists()

    def __getitem__(self, name: str) -> np.ndarray:
        try:
            return np.load(self._file(name), mmap_mode="r")
        except (ValueError, EOFError, FileNotFoundError):
            raise InputError(f"{self._file(name)} is damaged or gone; pass --restart") from None

    def __setitem__(self, name: str, array: np.ndarray) -> None:
        partial = self.path / "array.partial"
        with partial.open("wb") as file:
            np.save(file, array)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._file(name))

    def __delitem__(self, name: str) -> None:
        self._file(name).unlink()

    def keys(self) -> Iterable[str]:
        return [file.stem for file in self.path.glob("*.npy")]

    def require(self, size: int) -> None:
        """Stop now, and not hours later, if the folder cannot grow to `size` bytes."""
        held = sum(file.stat().st_size for file in self.path.glob("*.npy"))
        room = held + shutil.disk_usage(self.path).free
        if size > room:
            raise OSError(
                f"{self.path} needs at least {size / 1e6:,.0f} MB, but its disk has room for "
                f"{room / 1e6:,.0f} MB"
            )

    def remove(self) -> None:
        """Take away all that is ours, and the folder if that is all."""
        if (self.path / _MARK).is_file():
            for file in *self.path.glob("*.npy"), self.path / "array.partial", self.path / _MARK:
                file.unlink(missing_ok=True)
            if not any(self.path.iterdir()):
                self.path.rmdir()
