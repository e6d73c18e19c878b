"""Opening a user's text file, whichever way it was saved."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from fsmdm_ros.core.errors import InputError

UNDECODED = "\ufffd"  # stands for each byte of a legacy code page, which cannot be guessed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTAINERS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # xlsx and zip, xls, gzip


@contextmanager
def open_text(path: Path, max_bytes: int) -> Iterator[TextIO]:
    """Open `path`. Bytes that are not Unicode read as `UNDECODED`: in a remark they do no harm."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is a folder or a device: give a file")
        if size > max_bytes:
            raise InputError(
                f"{path} is over the limit of {max_bytes / 2**20:g} MiB: shorten or split it"
            )
        with path.open("rb") as raw:
            start = raw.read(64)
        if start.startswith(_CONTAINERS):
            raise InputError(f"{path} is a workbook or an archive: unpack it, or save it as CSV")
        with path.open(encoding=_encoding(start), errors="replace", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[first::2].count(0) > len(start) / 4:
            return encoding
    return "utf-8-sig"
