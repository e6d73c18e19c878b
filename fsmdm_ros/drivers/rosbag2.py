"""The raw messages of a ROS 2 bag, from SQLite or MCAP (https://mcap.dev/spec).

`rosbags` refuses a whole bag for one topic that it does not understand, or for a missing index.
This reads front to back and looks only at the wanted topics, so a cut-off recording still serves.
"""

import io
import logging
import re
import shutil
import sqlite3
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.text import ZSTD_MAGIC, open_zstd
from fsmdm_ros.files.yaml_files import read_yaml

INDEX = "metadata.yaml"

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_SQLITE_MAGIC = b"SQLite format 3\0"
_STORAGE_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(?:db3|mcap)(?:\.zstd)?")
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(2, 7)
_MAX_RECORD = 2**30  # bytes, unpacked

_log = logging.getLogger(__name__)


class Topic(NamedTuple):
    name: str
    type: str
    definition: str = ""  # empty where the bag has none
    idl: bool = False


Record = tuple[Topic, int, bytes]  # with the nanoseconds at which it was recorded
Wanted = Callable[[Topic], bool]


def starts_with(path: Path, *magics: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(16).startswith(magics)
    except OSError:
        return False


def is_storage(path: Path) -> bool:
    return bool(_STORAGE_NAME.fullmatch(path.name)) or starts_with(path, _MCAP_MAGIC, _SQLITE_MAGIC)


def read_records(path: Path, wanted: Wanted) -> Iterator[Record]:
    """`path` is a bag's folder, its index or one of its files. `wanted` is asked of each topic."""
    folder = path.parent if path.name == INDEX else path
    for file in _files(folder) if folder.is_dir() else [path]:
        for topic, nanoseconds, data in _file_records(file, wanted):
            yield topic, nanoseconds, _unpack(data, "zstd") if data[:4] == ZSTD_MAGIC else data


def _files(folder: Path) -> list[Path]:
    if (folder / INDEX).is_file():
        names = read_yaml(folder / INDEX)["rosbag2_bagfile_information"]["relative_file_paths"]
        return [folder / Path(name).name for name in names]
    # The recorder writes the index last, so a power cut leaves none.
    parts = [match for file in folder.iterdir() if (match := _STORAGE_NAME.fullmatch(file.name))]
    if len({match[1] for match in parts}) != 1:
        raise InputError(f"{folder} has no {INDEX}: give a CSV, .db3, .mcap or .bag file")
    return [folder / match[0] for match in sorted(parts, key=lambda match: int(match[2] or 0))]


def _file_records(file: Path, wanted: Wanted) -> Iterator[Record]:
    if not starts_with(file, ZSTD_MAGIC):
        yield from _storage_records(file, file, wanted)
        return
    with tempfile.NamedTemporaryFile() as plain, file.open("rb") as packed:
        shutil.copyfileobj(open_zstd(packed), plain)
        plain.flush()
        yield from _storage_records(Path(plain.name), file, wanted)


def _storage_records(file: Path, name: Path, wanted: Wanted) -> Iterator[Record]:
    count = 0
    try:
        with file.open("rb") as stream:
            mcap = stream.read(len(_MCAP_MAGIC)) == _MCAP_MAGIC
            for record in _Mcap(wanted).read(stream) if mcap else _sqlite_records(file, wanted):
                count += 1
                yield record
    except (EOFError, sqlite3.DatabaseError) as error:
        if not count:
            raise InputError(
                f"{name} is cut short or damaged before its first wanted message ({error}): "
                "check the topic, or copy or record it again"
            ) from None
        _log.warning(f"{name} is cut short or damaged: it is read up to there, {count} messages")


def _sqlite_records(file: Path, wanted: Wanted) -> Iterator[Record]:
    # Immutable leaves nothing beside the bag, but would not see what a crash left in its journal.
    mode = "mode=ro" if file.with_name(f"{file.name}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?{mode}", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # lets a file that is cut short open
        defined = {}
        if database.execute("PRAGMA table_info(message_definitions)").fetchall():
            query = (
                "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
            )
            defined = {kind: _definition(*rest) for kind, *rest in database.execute(query)}
        topics = {
            key: topic
            for key, name, kind in database.execute("SELECT id, name, type FROM topics").fetchall()
            if wanted(topic := Topic(name, kind, *defined.get(kind, ())))
        }
        keys = ",".join(str(int(key)) for key in topics)
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys})"
        for key, nanoseconds, data in database.execute(f"{query} ORDER BY timestamp"):
            yield topics[key], nanoseconds, data


def _definition(encoding: str, text: str) -> tuple[str, bool]:
    return (text, encoding != "ros2msg") if encoding.endswith(("msg", "idl")) else ("", False)


class _Mcap:
    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._schemas: dict[int, tuple[str, str, bool]] = {}
        self._topics: dict[int, Topic] = {}

    def read(self, stream: Any) -> Iterator[Record]:
        """Raises `EOFError` where the data stops before its end mark."""
        for kind, body in _mcap_records(stream):
            if kind == _FOOTER:
                return
            if kind == _CHUNK:
                yield from self._chunk(io.BytesIO(body))
            else:
                yield from self._take(kind, body)
        raise EOFError("it has no end mark")

    def _chunk(self, body: io.BytesIO) -> Iterator[Record]:
        *_, size, checksum = _numbers(body, "<QQQI")
        compression = _text(body)
        body.seek(8, io.SEEK_CUR)
        content = _unpack(body.read(), compression)
        if checksum and len(content) == size and zlib.crc32(content) != checksum:
            raise EOFError("a chunk fails its checksum")
        for kind, inner in _mcap_records(io.BytesIO(content)):
            yield from self._take(kind, inner)

    def _take(self, kind: int, content: bytes) -> Iterator[Record]:
        body = io.BytesIO(content)
        if kind == _MESSAGE:
            channel, _, nanoseconds, _ = _numbers(body, "<HIQQ")
            if channel in self._topics:
                yield self._topics[channel], nanoseconds, body.read()
        elif kind == _SCHEMA:
            (key,), name = _numbers(body, "<H"), _text(body)
            self._schemas[key] = name, *_definition(_text(body), _text(body))
        elif kind == _CHANNEL:
            key, schema = _numbers(body, "<HH")
            topic = Topic(_text(body), *self._schemas.get(schema, ("unknown",)))
            if self._wanted(topic):
                self._topics[key] = topic


def _mcap_records(stream: Any) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and body. Of a chunk that is cut short, what there is."""
    while len(head := stream.read(9)) == 9:
        kind, size = struct.unpack("<BQ", head)
        body = stream.read(min(size, _MAX_RECORD))
        if not kind or (len(body) < size and kind != _CHUNK):
            return
        yield kind, body


def _unpack(data: bytes, compression: str) -> bytes:
    """As much as can be unpacked: the reader of the records notices what is missing."""
    if not compression:
        return data
    if compression == "lz4":
        import lz4.frame  # comes with rosbags

        stream = lz4.frame.open(io.BytesIO(data))
    elif compression == "zstd":
        stream = open_zstd(io.BytesIO(data))
    else:
        raise ValueError(f"its compression {compression!r} is unknown")
    content = bytearray()
    with suppress(EOFError):
        while len(content) < _MAX_RECORD and (block := stream.read1(2**16)):
            content += block
    return bytes(content)


def _numbers(body: io.BytesIO, layout: str) -> tuple[int, ...]:
    if len(packed := body.read(struct.calcsize(layout))) < struct.calcsize(layout):
        raise EOFError("a record is incomplete")
    return struct.unpack(layout, packed)


def _text(body: io.BytesIO) -> str:
    return body.read(*_numbers(body, "<I")).decode(errors="replace")
