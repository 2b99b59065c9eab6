"""The SQLite file. docs/format.md describes its tables.

The file is opened anew for each transaction. A study therefore needs no closing, survives a fork,
and is a single whole file whenever nobody is writing.
"""

import errno
import json
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from emo._types import Floats
from emo.errors import InputError, StorageError
from emo.question import Outcome, Record, Source, ToldCurve, digest_of
from emo.space import as_choice

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"EMOS")
_PATIENCE = 900.0  # seconds to wait while another process writes
_NO_LOCKS = (sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK, sqlite3.SQLITE_IOERR_UNLOCK)

# What takes a file from each format to the next. A new file goes through them all.
_FORMAT_1 = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    "CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE trials (
        id INTEGER PRIMARY KEY, params TEXT NOT NULL, source TEXT NOT NULL,
        state TEXT NOT NULL, outputs TEXT NOT NULL, reason TEXT,
        revision INTEGER NOT NULL, created REAL NOT NULL, changed REAL NOT NULL)""",
    "CREATE UNIQUE INDEX trials_by_revision ON trials (revision)",
    """CREATE TABLE superseded (
        trial INTEGER NOT NULL REFERENCES trials, state TEXT NOT NULL, outputs TEXT NOT NULL,
        reason TEXT, changed REAL NOT NULL)""",
)
_FORMAT_2 = tuple(
    f"ALTER TABLE {table} ADD COLUMN {column} TEXT NOT NULL DEFAULT '{{}}'"
    for table in ("trials", "superseded")
    for column in ("errors", "origin")
)
_FORMAT_3 = (
    "CREATE TABLE arrays (digest TEXT PRIMARY KEY, data BLOB NOT NULL)",
    "ALTER TABLE trials ADD COLUMN curves TEXT NOT NULL DEFAULT '{}'",
    "ALTER TABLE superseded ADD COLUMN curves TEXT NOT NULL DEFAULT '{}'",
    "ALTER TABLE trials ADD COLUMN functions TEXT NOT NULL DEFAULT '{}'",
)
_MIGRATIONS = (_FORMAT_1, _FORMAT_2, _FORMAT_3)
_LATER_COLUMNS = {"errors": 2, "origin": 2, "curves": 3, "functions": 3}  # with their formats
_OUTCOME = "state, outputs, reason, errors, origin, curves"
_NEXT_REVISION = "(SELECT coalesce(max(revision), 0) + 1 FROM trials)"


class Transaction:
    """The queries. Whatever they change is saved together or not at all."""

    def __init__(self, connection: sqlite3.Connection, version: int) -> None:
        self._execute = connection.execute
        self._later_columns = ", ".join(
            column if version >= since else "'{}'" for column, since in _LATER_COLUMNS.items()
        )
        self._arrays: dict[str, Floats] = {}  # so that trials share their positions

    def get(self, key: str) -> Any:
        """A value of the study as a whole, or None."""
        row = self._execute("SELECT value FROM study WHERE key = ?", (key,)).fetchone()
        return None if row is None else _loaded(row[0])

    def has(self, key: str) -> bool:
        """Whether there is such a value, without reading it."""
        return self._execute("SELECT 1 FROM study WHERE key = ?", (key,)).fetchone() is not None

    def put(self, key: str, value: Any) -> None:
        """Set a value of the study as a whole."""
        self._execute("INSERT OR REPLACE INTO study VALUES (?, ?)", (key, json.dumps(value)))

    def array(self, digest: str) -> Floats:
        """The positions or the values of a curve or of data."""
        if digest not in self._arrays:
            row = self._execute("SELECT data FROM arrays WHERE digest = ?", (digest,)).fetchone()
            if (
                row is None
                or len(row[0]) % 8
                or digest_of(found := np.frombuffer(row[0], "<f8")) != digest
            ):
                raise _corrupt("a curve's numbers are lost")
            self._arrays[digest] = found
        return self._arrays[digest]

    def put_array(self, array: Floats) -> str:
        """Keep an array, once however often it is given, and return its digest."""
        row = digest_of(array), array.astype("<f8").tobytes()
        self._execute("INSERT OR IGNORE INTO arrays VALUES (?, ?)", row)
        return row[0]

    def revision(self) -> int:
        """That of the latest change."""
        return self._execute(f"SELECT {_NEXT_REVISION} - 1").fetchone()[0]

    def records_since(self, revision: int) -> list[Record]:
        """The trials that changed after this revision, by id."""
        rows = self._execute(
            f"SELECT id, params, source, revision, state, outputs, reason, {self._later_columns} "
            "FROM trials WHERE revision > ?",
            (revision,),
        )
        return [
            Record(
                id_,
                _params(params),
                source,
                self._outcome(*columns),
                changed,
                None,
                _loaded(computed),
            )
            for id_, params, source, changed, *columns, computed in sorted(rows)
        ]

    def pending_since(self) -> dict[int, float]:
        """For each pending trial, the Unix time at which it was queued or handed out."""
        return dict(self._execute("SELECT id, changed FROM trials WHERE state = 'pending'"))

    def replaced(self) -> set[int]:
        """The trials that have had another result."""
        return {row[0] for row in self._execute("SELECT DISTINCT trial FROM superseded")}

    def insert(self, id_: int, params: dict[str, Any], source: Source, outcome: Outcome) -> None:
        """Add a trial."""
        now = time.time()
        self._execute(
            f"INSERT INTO trials (id, params, source, {_OUTCOME}, revision, created, changed) "
            f"VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, {_NEXT_REVISION}, ?, ?)",
            (id_, json.dumps(params), source, *self._columns(outcome), now, now),
        )

    def hand_out(self, id_: int, source: Source) -> None:
        """Give a queued trial to an `ask` or a `run`."""
        self._execute(
            f"UPDATE trials SET source = ?, revision = {_NEXT_REVISION}, changed = ? WHERE id = ?",
            (source, time.time(), id_),
        )

    def put_computed(self, id_: int, values: Mapping[str, float]) -> None:
        """Set the values of a trial's functions. Its revision stays, since that orders results."""
        self._execute("UPDATE trials SET functions = ? WHERE id = ?", (json.dumps(values), id_))

    def update(self, id_: int, outcome: Outcome, overwrites: bool = False) -> None:
        """Change a trial's outcome. An earlier result stays on file, as do overwritten stages."""
        self._execute(
            f"INSERT INTO superseded (trial, {_OUTCOME}, changed) "
            f"SELECT id, {_OUTCOME}, changed FROM trials "
            "WHERE id = ? AND (state IN ('done', 'failed') OR ?)",
            (id_, overwrites),
        )
        self._execute(
            f"UPDATE trials SET ({_OUTCOME}) = (?, ?, ?, ?, ?, ?), "
            f"revision = {_NEXT_REVISION}, changed = ? WHERE id = ?",
            (*self._columns(outcome), time.time(), id_),
        )

    def _columns(self, outcome: Outcome) -> tuple[str | None, ...]:
        """A curve keeps its place among the outputs as null."""
        state, values, reason, errors, origin = outcome
        curves = {
            name: [self.put_array(value.x), self.put_array(value.y), value.paired]
            for name, value in values.items()
            if isinstance(value, ToldCurve)
        }
        outputs = json.dumps(values | dict.fromkeys(curves))
        return state, outputs, reason, *map(json.dumps, (errors, origin, curves))

    def _outcome(self, state: Any, values: str, reason: str | None, *texts: str) -> Outcome:
        errors, origin, curves = map(_loaded, texts)
        traces = {n: ToldCurve(self.array(x), self.array(y), p) for n, (x, y, p) in curves.items()}
        return Outcome(state, _loaded(values) | traces, reason, errors, origin)


class Store:
    """A study's file, or a database in memory when there is no path."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._memory = _connect(":memory:") if path is None else None

    def __del__(self) -> None:
        if self._memory is not None:
            self._memory.close()

    def exists(self) -> bool:
        """Whether there is a file."""
        return self.path is not None and self.path.exists()

    def create(self) -> None:
        """Make the file and its tables, unless they exist."""
        with self._connection(create=True) as connection:
            if self._version(connection) > 0:
                return
            _patiently(connection, "BEGIN IMMEDIATE")
            _migrate(connection, self._version(connection))  # another process may have been first
            _patiently(connection, "COMMIT")

    def copy_in_memory(self) -> "Store":
        """A copy whose changes never reach the file."""
        copy = Store(None)
        assert copy._memory is not None
        with self._connection() as connection:
            if self._version(connection) > 0:
                connection.backup(copy._memory)
        return copy

    @contextmanager
    def transaction(self, write: bool) -> Iterator[Transaction]:
        """Any number of processes may read while one writes.

        A file of an earlier format is read as it is, and migrated together with its first change.
        """
        with self._connection() as connection:
            _patiently(connection, "BEGIN IMMEDIATE" if write else "BEGIN")
            if (version := self._version(connection)) == 0:
                raise InputError(f"{self.path} is empty. Create the study with emo.Study(...).")
            yield Transaction(connection, _migrate(connection, version) if write else version)
            _patiently(connection, "COMMIT")

    @contextmanager
    def _connection(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                if self._memory is not None:
                    try:
                        yield self._memory
                    finally:
                        self._memory.rollback()
                else:
                    assert self.path is not None
                    uri = _uri(self.path, "rwc" if create else "rw")
                    with closing(_connect(uri)) as connection:  # closing rolls back
                        _make_durable(connection, self.path.parent)
                        yield connection
            except sqlite3.Error as error:
                raise self._explained(error, create) from None

    def _version(self, connection: sqlite3.Connection) -> int:
        """The format, which is 0 for a new database. Refuses what is not a study we can read."""
        application, version, tables = _patiently(
            connection,
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version",
        ).fetchone()
        if application == 0 and tables == 0 and not self._holds_other_bytes():
            return 0
        if application != APPLICATION_ID or version < 1:
            raise self._not_a_study()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {version}, from a newer emo; this one reads up to "
                f"format {FORMAT_VERSION}. Upgrade emo. The file was not changed."
            )
        return version

    def _holds_other_bytes(self) -> bool:
        """SQLite takes a file of one byte for an empty database."""
        return self.path is not None and self.path.stat().st_size == 1

    def _not_a_study(self) -> InputError:
        return InputError(
            f"{self.path} is not an emo study. Give another path. The file was not changed."
        )

    def _explained(self, error: sqlite3.Error, creating: bool) -> Exception:
        code, path = _code(error), self.path
        if code == sqlite3.SQLITE_NOTADB or (path is not None and path.is_dir()):
            return self._not_a_study()
        if path is not None and not path.parent.is_dir():
            return InputError(f"The folder {path.parent} does not exist. Create it first.")
        if path is not None and not creating and not path.exists():
            return InputError(f"There is no study at {path}. Check the path.")
        if code == sqlite3.SQLITE_CORRUPT:
            return StorageError(
                f"{path} is damaged ({error}). Restore a copy, or salvage it with "
                "the sqlite3 command .recover."
            )
        remedy = {
            sqlite3.SQLITE_FULL: "The disk is full. Free some space",
            sqlite3.SQLITE_IOERR: "The disk may be full or out of reach. Check it",
            sqlite3.SQLITE_BUSY: "Another process holds it locked. Let that finish or close it",
            sqlite3.SQLITE_READONLY: "It or its folder is read-only. Make both writable",
            sqlite3.SQLITE_CANTOPEN: "It or its folder may be read-only. Make both writable",
        }.get(code, "Check the file")
        if getattr(error, "sqlite_errorcode", 0) in _NO_LOCKS:
            remedy = (
                "Its file system has no locks, which SQLite needs. Keep the study on one that has, "
                "such as your home folder, or have it mounted with the option flock"
            )
        return StorageError(
            f"Cannot use {path} ({error}). {remedy}, then try again. What it held is intact."
        )


def _migrate(connection: sqlite3.Connection, version: int) -> int:
    """Inside the caller's transaction, so that a kill leaves the file as it was."""
    if version < FORMAT_VERSION:
        for statements in _MIGRATIONS[version:]:
            for statement in statements:
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    return FORMAT_VERSION


def _uri(path: PurePath, mode: str) -> str:
    """SQLite takes no host in a URI, so that of a network share becomes part of the path."""
    uri = path.as_uri()
    if not uri.startswith("file:///"):
        uri = uri.replace("file://", "file:////", 1)
    return f"{uri}?mode={mode}"


def _make_durable(connection: sqlite3.Connection, folder: Path) -> None:
    """The first statement takes a lock. SQLite reports some file systems without any as busy."""
    statement = "PRAGMA synchronous = EXTRA"  # FULL would not sync the journal's removal
    try:
        connection.execute(statement)
    except sqlite3.OperationalError as error:
        if _code(error) != sqlite3.SQLITE_BUSY:
            raise
        if _lacks_locks(folder):
            error.sqlite_errorcode = sqlite3.SQLITE_IOERR_LOCK
            raise
        _patiently(connection, statement)


def _lacks_locks(folder: Path) -> bool:
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return getattr(error, "errno", None) == errno.ENOLCK
    return False


def _connect(uri: str) -> sqlite3.Connection:
    return sqlite3.connect(
        uri, uri=True, timeout=0.2, isolation_level=None, check_same_thread=False
    )


def _patiently(connection: sqlite3.Connection, statement: str) -> sqlite3.Cursor:
    """Execute, waiting for other processes in short spells so that Ctrl-C gets through."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return connection.execute(statement)
        except sqlite3.OperationalError as error:
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF  # the upper bits only refine it


def _loaded(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as cause:
        raise _corrupt(f"bad JSON: {cause}") from None


def _corrupt(cause: str) -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError(cause)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


def _params(text: str) -> dict[str, Any]:
    """JSON has turned each tuple into a list."""
    return {name: as_choice(v) if isinstance(v, list) else v for name, v in _loaded(text).items()}
