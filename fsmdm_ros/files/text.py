"""Reading a user's file, whichever way it was saved, compressed or piped."""

import bz2
import codecs
import gzip
import importlib
import io
import logging
import lzma
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from fsmdm_ros.core.errors import InputError

UNDECODED = "\ufffd"  # stands for each byte of a legacy code page, which cannot be guessed
STANDARD_STREAM = "-"
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zip")
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP_MAGIC = b"PK\x03\x04"
_WORKBOOKS = (_ZIP_MAGIC, b"\xd0\xcf\x11\xe0")
_BAGS = (b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3")
_BLOCK = 2**16

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """A whole input in memory, since a pipe can be read only once."""

    name: str
    content: bytes

    def text(self) -> TextIO:
        """Bytes that are not Unicode read as `UNDECODED`: in a remark they do no harm."""
        encoding = _encoding(self.content[:64])
        return io.TextIOWrapper(io.BytesIO(self.content), encoding, "replace", newline="")


def read_source(path: str | Path, max_bytes: int, *, salvage: bool = False) -> Source:
    """Read a file, a pipe or `-`, and unpack it. `salvage` keeps the start of a cut-off archive."""
    name = "standard input" if str(path) == STANDARD_STREAM else str(path)
    content = bytearray()
    try:
        with _opened(path, name, max_bytes) as stream:
            _fill(content, stream, name, max_bytes)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}; check the path") from None
    try:
        with _unpacked(content, name) as stream:
            if stream:
                _fill(content := bytearray(), stream, name, max_bytes)
    except InputError:
        raise
    except Exception as error:  # each format has errors of its own
        if not (salvage and content and isinstance(error, EOFError)):
            raise InputError(f"{name} is a damaged archive ({error}): copy it again") from None
        _log.warning(f"{name} is cut short: only its first {len(content)} bytes are read")
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{name} is a workbook: save it as CSV")
    if content.startswith(_BAGS):
        raise InputError(f"{name} is a bag: where one is taken, give it by name and unpacked")
    if b"ustar" in content[257:262] and not content[256]:
        raise InputError(f"{name} is a tar archive: unpack it")
    return Source(name, bytes(content))


def open_zstd(stream: Any) -> Any:
    """Python has Zstandard from 3.14 on, and rosbags brings one of the others."""
    for name in ("compression.zstd", "backports.zstd", "zstandard"):
        try:
            return importlib.import_module(name).open(stream, "rb")
        except ImportError:
            continue
    raise InputError("reading Zstandard needs a module for it: pip install zstandard")


@contextmanager
def _opened(path: str | Path, name: str, max_bytes: int) -> Iterator[Any]:
    if str(path) == STANDARD_STREAM:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- stands for standard input: pipe a file into the command")
        yield sys.stdin.buffer
        return
    path = Path(path)
    if path.is_dir() or path.is_char_device() or path.is_block_device():
        raise InputError(f"{name} is a folder or a device: give a file")
    _check_size(path.stat().st_size, name, max_bytes)
    with path.open("rb") as stream:
        yield stream


@contextmanager
def _unpacked(content: bytearray, name: str) -> Iterator[Any]:
    """A stream of what `content` holds, or None if it is not compressed."""
    openers: dict[bytes, Any] = {
        b"\x1f\x8b": gzip.open,
        b"\xfd7zXZ\0": lzma.open,
        ZSTD_MAGIC: open_zstd,
        _ZIP_MAGIC: lambda packed: _only_member(packed, name),
    } | {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
    opener = next((each for magic, each in openers.items() if content.startswith(magic)), None)
    with ExitStack() as stack:
        yield opener and stack.enter_context(opener(io.BytesIO(content)))


def _only_member(packed: io.BytesIO, name: str) -> Any:
    archive = zipfile.ZipFile(packed) if zipfile.is_zipfile(packed) else None
    files = [
        member
        for member in (archive.infolist() if archive else ())
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    ]
    # Only deflate is unpacked a block at a time, and so held to the size limit.
    if not archive or len(files) != 1 or files[0].compress_type > zlib.DEFLATED:
        raise InputError(f"{name} is a workbook or an archive: unpack it, or save it as CSV")
    return archive.open(files[0])


def _fill(content: bytearray, stream: Any, name: str, max_bytes: int) -> None:
    while block := stream.read1(_BLOCK):
        content += block
        _check_size(len(content), name, max_bytes)


def _check_size(size: int, name: str, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"{name} is over the limit of {max_bytes / 2**20:g} MiB: shorten or split it"
        )


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[first::2].count(0) > len(start) / 4 > start[1 - first :: 2].count(0):
            return encoding
    return "utf-8-sig"
