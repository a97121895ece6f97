"""The record of finished gathers that lets an interrupted run go on. See docs/surveys.md."""

import json
import sqlite3
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from ...core.errors import Doubt, InputError

if sys.platform != "win32":
    import fcntl

VERSION = 4
_WITH_SCRATCH = 3  # the first version that notes where its prediction's files are


def to_json(value: Any) -> str:
    """NumPy's scalars and arrays are written as Python's."""
    return json.dumps(value, default=lambda one: one.tolist())


class Record(NamedTuple):
    """All that the summary, the QC and a resumed run need to know of one gather."""

    status: str
    gather: int = -1
    checksum: str = ""  # of the gather's input and outputs
    message: str = ""  # why it failed
    bad_traces: int = 0  # with NaN or infinity
    noisy_traces: int = 0
    energy: float = 0.0
    removed: float = 0.0  # share of it
    notes: Sequence[str] = ()
    doubts: Sequence[Doubt] = ()
    velocity: list[list[float]] | None = None  # as refined
    misfit: float | None = None
    supported: float | None = None
    stack_loss: float | None = None
    left: float | None = None
    covered: float | None = None  # the share of its traces that have a prediction
    sea_floor: float | None = None
    sea_floor_source: str | None = None
    delay: float = 0.0
    delay_source: str | None = None
    first_multiple: float | None = None
    ellipses: list[list[float]] | None = None  # the usual size and azimuth of each kind's
    stacks: bytes | None = None  # before and after, for the QC
    gathers_picture: bytes | None = None
    semblance_picture: bytes | None = None


_BINARY = Record._fields[-3:]


def _row(record: Record) -> tuple[Any, ...]:
    fields = record._asdict() | {"doubts": [(one, one.code) for one in record.doubts]}
    binary = [fields.pop(name) for name in _BINARY]
    return record.gather, to_json(fields), *binary


def _record(row: tuple[Any, ...]) -> Record:
    fields = json.loads(row[1]) | dict(zip(_BINARY, row[2:], strict=True))
    return Record(**fields | {"doubts": [Doubt(*one) for one in fields["doubts"]]})


def journal_name(target: Path) -> Path:
    return target.with_name(target.name + ".resume")


def _has_locks(folder: Path) -> bool:
    """Some NFS and Lustre mounts have none. SQLite would take that for another run's lock."""
    if sys.platform == "win32":
        return True
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _connect(path: Path, locked: bool) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?nolock={int(not locked)}", timeout=0, uri=True
    )


def was_publishing(path: Path) -> bool:
    """Whether a run got as far as giving its outputs their names."""
    if not path.is_file():
        return False
    try:
        with closing(_connect(path, _has_locks(path.parent))) as db:
            query = "SELECT 1 FROM notes WHERE name = 'publishing' AND value = 'true'"
            return db.execute(query).fetchone() is not None
    except sqlite3.Error:  # opening it in earnest says what is wrong
        return False


class Journal:
    """An SQLite file, locked for as long as it is open, if its file system can."""

    def __init__(self, path: Path, identity: dict[str, Any], restart: bool) -> None:
        self.path = path
        self.locked = _has_locks(path.parent)
        self._db = _connect(path, self.locked)
        try:
            self._open(json.loads(to_json(identity)), restart)
        except sqlite3.Error as error:
            self.close()
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise InputError(f"another run is writing to {path}; wait for it to end") from None
            if error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                raise InputError(f"{path} is not a usable journal; move it away") from None
            raise
        except BaseException:
            self.close()
            raise

    def _open(self, identity: dict[str, Any], restart: bool) -> None:
        db = self._db
        # Checksums decide what counts as done, so no commit has to wait for the disk.
        db.executescript("PRAGMA locking_mode=EXCLUSIVE; PRAGMA synchronous=OFF; BEGIN EXCLUSIVE")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if 0 < version < VERSION and not restart:
            raise InputError(
                f"{self.path} is from gpu-radon 0.{version}, whose results must not be mixed with "
                "this version's; it is left as it is: finish it with that version, or pass "
                "--restart"
            )
        if version > VERSION and not restart:
            raise InputError(f"{self.path} is from a newer gpu-radon; upgrade, or pass --restart")
        self.fresh = restart or not version
        self.discarded: dict[str, Any] = {}  # the notes of the run that this one replaces
        if restart and _WITH_SCRATCH <= version <= VERSION:
            self.discarded = {name: json.loads(v) for name, v in db.execute("SELECT * FROM notes")}
        if self.fresh:
            columns = ", ".join(["record", *_BINARY])
            db.execute("DROP TABLE IF EXISTS notes")
            db.execute("DROP TABLE IF EXISTS gathers")
            db.execute("CREATE TABLE notes (name PRIMARY KEY, value)")
            db.execute(f"CREATE TABLE gathers (gather INTEGER PRIMARY KEY, {columns})")
            db.execute(f"PRAGMA user_version={VERSION}")
            self.note("job", identity)
        before = self.recall("job")
        if changed := sorted(
            name for name in before | identity if before.get(name) != identity.get(name)
        ):
            raise InputError(
                f"an unfinished run ({self.path}) differs in: {', '.join(changed)}; repeat that "
                "run's command, or pass --restart to discard it"
            )

    def note(self, name: str, value: Any) -> None:
        self._db.execute("REPLACE INTO notes VALUES (?, ?)", (name, to_json(value)))
        self._db.commit()

    def recall(self, name: str) -> Any:
        row = self._db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return row and json.loads(row[0])

    def add(self, records: list[Record]) -> None:
        self._db.executemany("REPLACE INTO gathers VALUES (?, ?, ?, ?, ?)", map(_row, records))
        self._db.commit()

    def __iter__(self) -> Iterator[Record]:
        return map(_record, self._db.execute("SELECT * FROM gathers ORDER BY gather"))

    def close(self) -> None:
        self._db.close()
