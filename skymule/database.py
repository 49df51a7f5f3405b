"""`skymule.db`: its schema, its versions, and the lock that keeps one controller per folder."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from skymule.errors import InputError, OperationError

FILE_NAME = "skymule.db"
SIMULATED = "simulated"
LOCK_NAME = ".lock"
_APPLICATION_ID = int.from_bytes(b"SKYM", "big")
_OPENS_WITHIN_S = 10.0
_holding: set[Path] = set()
"""The folders whose lock this program has."""

_MIGRATIONS = (
    """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE reports (
        cluster INTEGER NOT NULL, taken_s REAL NOT NULL, received_s REAL NOT NULL,
        boot INTEGER NOT NULL, seq INTEGER NOT NULL, signed INTEGER NOT NULL,
        data_bytes INTEGER NOT NULL, buffer_bytes INTEGER NOT NULL, residual_mj BLOB NOT NULL
    );
    CREATE INDEX reports_in_order ON reports (cluster, taken_s);
    CREATE TABLE rounds (
        id INTEGER PRIMARY KEY, began_s REAL NOT NULL, ended_s REAL, work TEXT NOT NULL
    );
    CREATE TABLE sorties (
        id INTEGER PRIMARY KEY, round INTEGER NOT NULL, uav TEXT NOT NULL, items TEXT NOT NULL,
        launched_s REAL NOT NULL, volts REAL NOT NULL, counter_wh REAL NOT NULL,
        planned_s REAL NOT NULL, planned_wh REAL NOT NULL,
        ended_s REAL, outcome TEXT, reason TEXT, used_wh REAL
    );
    CREATE TABLE visits (
        sortie INTEGER NOT NULL, position INTEGER NOT NULL, cluster TEXT NOT NULL,
        share REAL NOT NULL, planned_j REAL NOT NULL, served_s REAL, delivered_j REAL,
        PRIMARY KEY (sortie, position)
    );
    CREATE INDEX visits_in_order ON visits (cluster, served_s);
    CREATE TABLE data_files (
        name TEXT PRIMARY KEY, cluster INTEGER NOT NULL, stream INTEGER NOT NULL,
        base INTEGER NOT NULL
    );
    CREATE TABLE grounded (uav TEXT PRIMARY KEY, reason TEXT NOT NULL);
    """,
    "ALTER TABLE sorties ADD COLUMN uptime_s REAL;",
    """
    CREATE TABLE orders (
        id INTEGER PRIMARY KEY, given_s REAL NOT NULL, what TEXT NOT NULL, uav TEXT, cluster TEXT,
        source TEXT NOT NULL, round INTEGER, stands INTEGER NOT NULL
    );
    CREATE INDEX standing_orders ON orders (id) WHERE stands;
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, time_s REAL NOT NULL, level TEXT NOT NULL, text TEXT NOT NULL,
        uav TEXT, passed_on INTEGER NOT NULL, acknowledged_s REAL
    );
    CREATE INDEX alarms_to_acknowledge ON events (id)
        WHERE level = 'alarm' AND acknowledged_s IS NULL;
    CREATE INDEX events_to_pass_on ON events (id) WHERE NOT passed_on;
    CREATE TABLE alarms (
        topic TEXT PRIMARY KEY, raised_s REAL NOT NULL, text TEXT NOT NULL, uav TEXT
    );
    CREATE TABLE aircraft (
        name TEXT PRIMARY KEY, phase TEXT, detail TEXT, benched TEXT,
        battery_wh REAL, capacity_wh REAL, usable_wh REAL, ohms REAL, takes_reset INTEGER,
        battery_since INTEGER, pad_open INTEGER
    );
    CREATE TABLE flying_hours (
        hour INTEGER PRIMARY KEY, looks INTEGER NOT NULL, fine INTEGER NOT NULL
    );
    CREATE TABLE unserved (
        cluster TEXT PRIMARY KEY, reason TEXT NOT NULL, final INTEGER NOT NULL, wind_mps REAL,
        round INTEGER
    );
    CREATE TABLE data_streams (
        cluster INTEGER NOT NULL, stream INTEGER NOT NULL, held INTEGER NOT NULL, name TEXT,
        unfinished BLOB NOT NULL, UNIQUE (cluster, stream)
    );
    CREATE TABLE data_writes (path TEXT PRIMARY KEY, sound_bytes INTEGER NOT NULL);
    CREATE TABLE data_names (
        parent TEXT NOT NULL, asked BLOB NOT NULL, role TEXT NOT NULL, given TEXT NOT NULL,
        folded TEXT NOT NULL, PRIMARY KEY (parent, asked, role), UNIQUE (parent, folded)
    );
    CREATE TABLE data_records (
        cluster INTEGER NOT NULL, family INTEGER NOT NULL, place INTEGER NOT NULL,
        crc INTEGER NOT NULL, UNIQUE (cluster, family, place, crc)
    );
    ALTER TABLE sorties ADD COLUMN site TEXT;
    ALTER TABLE sorties ADD COLUMN thresholds TEXT;
    ALTER TABLE sorties ADD COLUMN flew INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE sorties ADD COLUMN was_short INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE sorties ADD COLUMN taken_over INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE sorties ADD COLUMN recalled INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE sorties ADD COLUMN ordered TEXT;
    ALTER TABLE sorties ADD COLUMN ordered_s REAL;
    ALTER TABLE sorties ADD COLUMN paused_at_s REAL;
    ALTER TABLE sorties ADD COLUMN paused_s REAL NOT NULL DEFAULT 0;
    ALTER TABLE visits ADD COLUMN arrives_s REAL;
    ALTER TABLE visits ADD COLUMN leaves_s REAL;
    ALTER TABLE visits ADD COLUMN took_no_charge INTEGER NOT NULL DEFAULT 0;
    CREATE INDEX sorties_in_the_air ON sorties (uav) WHERE ended_s IS NULL;
    CREATE INDEX sorties_by_round ON sorties (round);
    UPDATE sorties SET recalled = 1 WHERE reason = 'the operator recalled it';
    UPDATE sorties SET taken_over = 1
        WHERE reason LIKE 'a pilot or a failsafe %' OR reason LIKE 'another ground station has %';
    INSERT OR IGNORE INTO grounded
        SELECT uav, 'recalled by the operator' FROM sorties WHERE recalled AND ended_s IS NULL;
    """,
    """
    ALTER TABLE sorties ADD COLUMN failsafes TEXT;
    ALTER TABLE aircraft ADD COLUMN capacity_spread REAL;
    ALTER TABLE aircraft ADD COLUMN ohms_spread REAL;
    ALTER TABLE aircraft ADD COLUMN celsius REAL;
    ALTER TABLE aircraft ADD COLUMN learnt_s REAL;
    ALTER TABLE aircraft ADD COLUMN shortfalls INTEGER;
    ALTER TABLE aircraft ADD COLUMN powers TEXT;
    ALTER TABLE aircraft ADD COLUMN draw TEXT;
    """,
    """
    ALTER TABLE alarms ADD COLUMN tries INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE calls (
        id INTEGER PRIMARY KEY, time_s REAL NOT NULL, subject TEXT NOT NULL, uav TEXT,
        cause TEXT NOT NULL, needs TEXT NOT NULL, ended_s REAL
    );
    """,
)
"""Script n takes a database from version n to n + 1. Released scripts are never edited."""


def open_database(path: Path, *, create: bool = True, wait_s: float = 0.5) -> sqlite3.Connection:
    """Open a run's database, given the file or its folder, and bring it up to date.

    A write waits for `wait_s` while another program writes.
    """
    path = path if path.is_file() else path / FILE_NAME
    if not create and not path.exists():
        raise InputError(f'{path}: not found. "skymule listen" and "skymule run" write it.')
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=_OPENS_WITHIN_S)
        _migrate(database, path)
        database.execute(f"PRAGMA busy_timeout = {wait_s * 1000:.0f}")
    except (OSError, sqlite3.OperationalError) as error:
        raise OperationError(f"{path}: cannot be opened: {error}.") from error
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: is damaged or not a Skymule database: {error}.") from error
    return database


def scratch_database() -> sqlite3.Connection:
    """An empty database in memory, for work that leaves no record."""
    database = sqlite3.connect(":memory:")
    _migrate(database, Path(FILE_NAME))
    return database


def is_simulated(database: sqlite3.Connection) -> bool:
    return fact(database, SIMULATED) is not None


def fact(database: sqlite3.Connection, name: str) -> str | None:
    row = database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
    return str(row[0]) if row else None


@contextlib.contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    """All or nothing, and no other program writes between its reading and its writing."""
    with database:
        database.execute("BEGIN IMMEDIATE")
        yield


@contextlib.contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Refuses a second program in the folder. The lock dies with its process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # It outwaits another program's `is_in_use`.
        lock = sqlite3.connect(folder / LOCK_NAME, timeout=1, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        raise OperationError(f"{folder}: cannot be used: {error}.") from error
    with contextlib.closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise OperationError(f"{folder}: another Skymule is running in this folder.") from error
        _holding.add(folder.resolve())
        try:
            yield
        finally:
            _holding.discard(folder.resolve())


def is_in_use(folder: Path) -> bool:
    """Whether a controller is running in the folder."""
    address = f"{(folder / LOCK_NAME).absolute().as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(address, timeout=0, uri=True)) as lock:
            lock.execute("SELECT 1 FROM sqlite_master")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def _migrate(database: sqlite3.Connection, path: Path) -> None:
    version = _version(database, path)
    ours = path.parent.resolve() in _holding
    if 0 < version < len(_MIGRATIONS) and not ours and is_in_use(path.parent):
        raise OperationError(
            f"{path}: is in use by an older Skymule, which would not see any order. Restart it."
        )
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")  # an order or a launch must outlive a power cut
    if version < len(_MIGRATIONS):
        with transaction(database):
            for script in _MIGRATIONS[_version(database, path) :]:  # another may have been quicker
                for statement in script.split(";"):
                    database.execute(statement)
            database.execute(f"PRAGMA user_version = {len(_MIGRATIONS)}")
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")


def _version(database: sqlite3.Connection, path: Path) -> int:
    version, owner, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if tables and owner != _APPLICATION_ID:
        raise InputError(f"{path}: is not a Skymule database.")
    if version > len(_MIGRATIONS):
        raise InputError(f"{path}: was written by a newer Skymule. Upgrade Skymule.")
    return int(version)
