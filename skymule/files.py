"""The one place where users' text files are decoded, and where output files are written."""

import codecs
import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from skymule.errors import InputError, OperationError

MAX_TEXT_BYTES = 16 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_text(path: Path) -> str:
    """Read a file however an editor saved it, with every line ending as a newline.

    Bytes of a legacy code page become `UNDECODED`. That is harmless in a comment; a reader that
    finds one in a value must refuse it, because the code page cannot be told from the file.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MB.")
    text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS tools
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # comes with text copied from a page
    if "\0" in text:
        raise InputError(f"{path}: not a text file.")
    return re.sub(r"\r+\n|\r", "\n", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:2] == data[3:4] == b"\0":
        return "utf-16-le"
    if data[0:1] == data[2:3] == b"\0":
        return "utf-16-be"
    return "utf-8"


def write_whole(path: Path, content: str | bytes) -> None:
    with writing_whole(path) as file:
        file.buffer.write(content.encode() if isinstance(content, str) else content)


@contextlib.contextmanager
def writing_whole(path: Path) -> Iterator[TextIO]:
    """A file that appears whole when the block ends, or not at all."""
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OperationError(f"{path}: cannot be written: {error.strerror}.") from error


def refuse_to_overwrite(paths: Iterable[Path], force: bool) -> None:
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path}: exists already. Choose another name, or add --force.")


def file_stem(name: str) -> str:
    """A user's name, in any script, made harmless as part of a file name."""
    stem = re.sub(r"[^\w-]+", "_", name).strip("_")[:40]
    return f"_{stem}" if re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d|-.*|", stem) else stem


def cell(value: object) -> object:
    """A value for a CSV file. Text that a spreadsheet would run as a formula gets a quote."""
    runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs else value
