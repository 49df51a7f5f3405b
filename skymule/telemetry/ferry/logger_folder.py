"""Follows a logger that writes a folder of files."""

import contextlib
import os
import stat
import time
import zlib
from collections import defaultdict
from collections.abc import Container, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from skymule.errors import OperationError
from skymule.telemetry.ferry import records
from skymule.telemetry.ferry.logger import AT_ONCE_BYTES, another_kind, make_lasting, room_bytes
from skymule.telemetry.ferry.records import Kind, Record
from skymule.telemetry.ferry.spool import Spool

MAX_FILES = 200_000
FILES_FOLLOWED = 20_000
"""The newest. A logger that outgrows this while nobody is there must still be heard."""
_FORMAT = 1
_MARKS = 6
_FEW_FILES = 32
_DATE_STEP_S = 3.0
"""FAT dates files in steps of 2 s. A second write within the step leaves no trace in the date."""
_CHECKED_WHOLE_BYTES = 8 * 2**20
"""A larger file that has grown is taken for the same if both its ends are."""
_END_BYTES, _MIDDLE_BYTES = 1024, 256
_SENT_AGAIN_BYTES = 64 * 1024
"""More than this is sent again only once its last rewriting is home. A database changes its
first bytes with every row, and would fill any spool."""


class _Sent(NamedTuple):
    marks: list[list[int]]
    """Offsets with the CRC of all before them. The last is how far the file is in the spool."""
    ends_crc: int = 0
    stamp: list[int] | None = None
    """The file's size, times and inode when it was last copied to its end."""
    rewritten_at: int = -1
    """Where in the stream it last had to be sent again."""
    middle: str = ""
    """Some bytes, in hexadecimal. While a rewritten file has them, its newer half can wait."""

    @property
    def position(self) -> int:
        return self.marks[-1][0]


_NOTHING = _Sent([[0, 0]])


class FolderFollower:
    """Copies what is new in a folder's files into the spool, the oldest first, and changes none.

    Where it is unsure it sends bytes again, since home knows them by their name and offset.
    """

    def __init__(self, source: Path, spool: Spool, folder: Path, buffer_bytes: int) -> None:
        if 0 < spool.end < records.FIRST_OFFSET:
            raise another_kind(folder, "one file")
        self._source, self._spool, self._buffer_bytes = source, spool, buffer_bytes
        self._sent: dict[str, _Sent] = {}
        self._batch = bytearray()

    def collect(self) -> None:
        """A file that cannot be read keeps no other back. It is raised at the end."""
        self._sent, self._batch = self._recall(), bytearray()
        before = dict(self._sent)
        present = files_in(self._source, self._spool.folder)
        faults = []
        if len(present) > FILES_FOLLOWED:
            newest = sorted(present, key=lambda name: (present[name].st_mtime_ns, name))
            present = {name: present[name] for name in newest[-FILES_FOLLOWED:]}
            faults.append(f"{self._source}: only its newest {FILES_FOLLOWED:,} files are followed.")
        self._salvage(present)
        changed = [n for n, its in present.items() if self._known(n).stamp != _stamp(its)]
        changed.sort(key=lambda name: (present[name].st_mtime_ns, name))
        if present:  # an empty folder may be a card that is not mounted yet
            self._follow_renamings(changed, present)
            self._sent = {name: sent for name, sent in self._sent.items() if name in present}
        for name in changed:
            try:
                with (self._source / name).open("rb") as file:
                    if not self._copy(name, file):
                        break
            except FileNotFoundError:
                continue
            except OSError as error:
                faults.append(f"{self._source / name}: cannot be read: {error.strerror}.")
        if self._batch or self._sent != before:
            self._flush()
        if faults:
            raise OperationError(faults[-1])

    def _salvage(self, present: Container[str]) -> None:
        """From a damaged spool: the sound records of files that the logger no longer has."""
        data, place = self._spool.salvage((self._spool.note or {}).get("end", 0)), 0
        while (found := records.first_record(data[place : place + records.LONGEST_BYTES]))[1]:
            record, size = found
            if record and record.kind is Kind.DATA and os.fsdecode(record.name) not in present:
                self._batch += record.packed()
            place += size

    def _known(self, name: str) -> _Sent:
        return self._sent.get(name, _NOTHING)

    def _follow_renamings(self, changed: list[str], present: dict[str, os.stat_result]) -> None:
        strangers = [name for name in changed if not self._is_in(name, self._known(name))]
        missing = self._sent.keys() - present.keys()
        gone = sorted(name for name in (*missing, *strangers) if self._known(name).position)
        moves: dict[str, str] = {}
        alike = defaultdict(list)
        for name in gone:
            alike[self._sent[name].position, self._sent[name].ends_crc].append(name)
        for new in strangers if gone else ():
            likely, size = gone, present[new].st_size
            if len(gone) > _FEW_FILES:  # as when a folder is renamed; one that grew is sent again
                likely = alike[size, self._ends_crc(new, size)][:_FEW_FILES]
            fitting = (
                old for old in likely if old not in moves and self._is_in(new, self._sent[old])
            )
            if old := max(fitting, key=lambda name: self._sent[name].position, default=None):
                moves[old] = new
        # log.1 must become log.2 before log becomes log.1. Files that swap names are sent again.
        while old := next((old for old, new in moves.items() if new not in moves), None):
            new, sent = moves.pop(old), self._sent.pop(old)
            body = sent.marks[-1][1].to_bytes(4, "little") + _on_air(old)
            self._batch += Record(Kind.RENAMED, _on_air(new), sent.position, body).packed()
            self._sent[new] = sent._replace(stamp=None)

    def _ends_crc(self, name: str, position: int) -> int:
        with contextlib.suppress(OSError), (self._source / name).open("rb") as file:
            return _ends_crc(file, position)
        return -1

    def _is_in(self, name: str, sent: _Sent) -> bool:
        with contextlib.suppress(OSError), (self._source / name).open("rb") as file:
            ends_fit = sent.position and _ends_crc(file, sent.position) == sent.ends_crc
            return bool(ends_fit) and _marks_that_hold(file, sent) == sent.marks
        return False

    def _copy(self, name: str, file: BinaryIO) -> bool:
        """Returns False once the spool is full."""
        status = os.fstat(file.fileno())
        is_in_its_step = any(
            abs(time.time() - s) < _DATE_STEP_S for s in (status.st_mtime, status.st_ctime)
        )
        known = self._known(name)
        marks, rewritten_at = _marks_that_hold(file, known), known.rewritten_at
        if marks != known.marks:
            is_large = min(known.position, status.st_size) - marks[-1][0] > _SENT_AGAIN_BYTES
            is_on_its_way = is_large and rewritten_at >= self._spool.start
            if is_on_its_way and _holds(file, bytes.fromhex(known.middle)):
                return True
            rewritten_at = max(self._spool.end, records.FIRST_OFFSET) + len(self._batch)
        make_lasting(file)
        is_announced = name in self._sent
        while (position := marks[-1][0]) < status.st_size or not is_announced:
            room = room_bytes(self._spool, self._buffer_bytes) - len(self._batch)
            if room <= 0:
                return False
            file.seek(position)
            data = file.read(min(records.DATA_BYTES, room))
            if not data and is_announced:
                return True
            self._batch += Record(Kind.DATA, _on_air(name), position, data).packed()
            if data:
                marks = _thinned([*marks, [position + len(data), zlib.crc32(data, marks[-1][1])]])
            self._sent[name] = _as_sent(file, marks, None, rewritten_at)
            is_announced = True
            # Each flush writes the list of all files, which must not outweigh the data.
            if len(self._batch) >= AT_ONCE_BYTES + 1000 * len(self._sent):
                self._flush()
        stamp = None if is_in_its_step else _stamp(status)
        self._sent[name] = _as_sent(file, marks, stamp, rewritten_at)
        return True

    def _flush(self) -> None:
        spool = self._spool
        spool.free(records.FIRST_OFFSET)
        note = {"format": _FORMAT, "end": spool.end + len(self._batch), "files": dict(self._sent)}
        try:
            spool.append(bytes(self._batch), durably=True, note=note)
        except OSError as error:
            raise OperationError(f"{spool.folder}: cannot be written: {error.strerror}.") from error
        self._batch.clear()

    def _recall(self) -> dict[str, _Sent]:
        note = self._spool.note or {}
        if "files" not in note or note["end"] > self._spool.end:  # the card has damaged the spool
            return {}
        return {name: _Sent(*sent) for name, sent in note["files"].items()}


def files_in(folder: Path, leaving_out: Path | None = None) -> dict[str, os.stat_result]:
    """The ordinary files at any depth, by their names within the folder. Links are not followed."""
    found: dict[str, os.stat_result] = {}
    left_out = leaving_out.resolve() if leaving_out else None
    root = folder.resolve()

    def on_error(error: OSError) -> None:
        if error.filename == str(root) and not isinstance(error, FileNotFoundError):
            raise OperationError(f"{folder}: cannot be read: {error.strerror}.")

    for parent, folders, names in os.walk(root, onerror=on_error):
        folders[:] = [name for name in folders if Path(parent, name) != left_out]
        within = Path(parent).relative_to(root).as_posix()
        for name, status in _ordinary(parent, names):
            found[name if within == "." else f"{within}/{name}"] = status
        if len(found) > MAX_FILES:
            raise OperationError(f"{folder}: holds more than the limit of {MAX_FILES:,} files.")
    return found


def _ordinary(parent: str, names: list[str]) -> Iterator[tuple[str, os.stat_result]]:
    for name in names:
        with contextlib.suppress(FileNotFoundError):
            if stat.S_ISREG((status := os.lstat(f"{parent}/{name}")).st_mode):
                yield name, status


def _on_air(name: str) -> bytes:
    return os.fsencode(name)[-records.MAX_NAME_BYTES :]


def _stamp(status: os.stat_result) -> list[int]:
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def _as_sent(
    file: BinaryIO, marks: list[list[int]], stamp: list[int] | None, rewritten_at: int
) -> _Sent:
    position, middle = marks[-1][0], b""
    if rewritten_at >= 0 and position > _SENT_AGAIN_BYTES:
        file.seek(position // 2)
        middle = file.read(_MIDDLE_BYTES)
    return _Sent(marks, _ends_crc(file, position), stamp, rewritten_at, middle.hex())


def _holds(file: BinaryIO, sample: bytes) -> bool:
    file.seek(0)
    window = b""
    while sample not in window and (data := file.read(AT_ONCE_BYTES)):
        window = window[-len(sample) :] + data
    return sample in window


def _ends_crc(file: BinaryIO, position: int) -> int:
    crc, size = 0, min(position, _END_BYTES)
    for start in (0, position - size):
        file.seek(start)
        crc = zlib.crc32(file.read(size), crc)
    return crc


def _marks_that_hold(file: BinaryIO, sent: _Sent) -> list[list[int]]:
    has_grown = os.fstat(file.fileno()).st_size > sent.position > _CHECKED_WHOLE_BYTES
    if has_grown and _ends_crc(file, sent.position) == sent.ends_crc:
        return sent.marks
    file.seek(0)
    crc = 0
    for index, (offset, expected) in enumerate(sent.marks):
        while data := file.read(min(offset - file.tell(), AT_ONCE_BYTES)):
            crc = zlib.crc32(data, crc)
        if (file.tell(), crc) != (offset, expected):
            return sent.marks[:index]
    return sent.marks


def _thinned(marks: list[list[int]]) -> list[list[int]]:
    """Dense near the end, where a file is most likely to change."""
    if len(marks) > _MARKS:
        end = marks[-1][0]
        del marks[
            min(
                range(1, len(marks) - 1),
                key=lambda n: (marks[n + 1][0] - marks[n - 1][0]) / (end - marks[n][0]),
            )
        ]
    return marks
