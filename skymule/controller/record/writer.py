"""The controller's writes to the database, which must never stop it from supervising."""

import contextlib
import os
import sqlite3
from collections.abc import Callable, Iterator

from skymule.controller.record.standing import Standing

_DAMAGED = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB


class Writer:
    """A write that fails is kept and made later. Until then `failure` holds the launches."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        self.on_failure: Callable[[sqlite3.Error], None] = lambda error: None
        self._owed: list[tuple[str, tuple[object, ...]]] = []
        self._foreseen: list[Callable[[Standing], Standing]] = []
        self._failure: str | None = None
        self.ruin: sqlite3.Error | None = None
        """The failure, if no waiting will cure it."""
        self._gathering = False
        (self._wait_ms,) = database.execute("PRAGMA busy_timeout").fetchone()
        self._path = database.execute("PRAGMA database_list").fetchone()[2]
        self._file = os.stat(self._path) if self._path else None  # noqa: PTH116
        self._version = self._present_version()
        self._standing = Standing.read(database)

    @property
    def failure(self) -> str | None:
        """Why the record is not up to date. Asking tries again."""
        self._flush()
        return self._failure

    @property
    def standing(self) -> Standing:
        """Never older than the last order that any program has stored."""
        try:
            if (version := self._present_version()) != self._version:
                standing = Standing.read(self.database)
                for change in self._foreseen:
                    standing = change(standing)
                self._standing, self._version = standing, version
        except sqlite3.Error as error:
            self.fail(error)
        return self._standing

    @property
    def last_standing(self) -> Standing:
        """For other threads."""
        return self._standing

    def foresee(self, change: Callable[[Standing], Standing]) -> None:
        """What the last write does to `standing`, which thus shows it while it is still owed."""
        if self._owed:
            self._foreseen.append(change)
            self._standing = change(self._standing)

    def write(self, statement: str, *values: object) -> None:
        self._owed.append((statement, values))
        if not self._failure:
            self._flush()

    def set_fact(self, name: str, value: str) -> None:
        self.write("REPLACE INTO facts VALUES (?, ?)", name, value)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """The writes within are stored all or not at all."""
        was_gathering, self._gathering = self._gathering, True
        try:
            yield
        finally:
            self._gathering = was_gathering
        self._flush()

    def _present_version(self) -> tuple[int, int]:
        (by_others,) = self.database.execute("PRAGMA data_version").fetchone()
        return by_others, self.database.total_changes

    def _flush(self) -> None:
        if not self._gathering and self._is_gone():
            self.ruin = sqlite3.DatabaseError("its file was deleted or replaced: restart Skymule")
            self.fail(self.ruin)
            return
        if self._gathering or not (self._owed or self._failure):
            return
        try:
            with self.database:
                for statement, values in self._owed:
                    self.database.execute(statement, values)
            self._owed.clear()
            self._foreseen.clear()
            if self._failure:
                self._standing = Standing.read(self.database)
        except sqlite3.Error as error:
            self.fail(error)
        else:
            if self._failure:
                self.database.execute(f"PRAGMA busy_timeout = {self._wait_ms}")
            self._failure = self.ruin = None

    def _is_gone(self) -> bool:
        """SQLite would write on, to a file in which no order arrives any more."""
        try:
            return bool(self._file and not os.path.samestat(self._file, os.stat(self._path)))  # noqa: PTH116
        except OSError as error:
            return isinstance(error, FileNotFoundError)

    def fail(self, error: sqlite3.Error) -> None:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
            self.ruin = error
        is_new, self._failure = not self._failure, f"the database cannot be written ({error})"
        if is_new:
            with contextlib.suppress(sqlite3.Error):  # the retries must not hold up the heartbeats
                self.database.execute("PRAGMA busy_timeout = 0")
            self.on_failure(error)
