"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.text import STANDARD_STREAM

Inputs = Iterable[str | Path | None]  # None stands for an optional input that was not given

# Names that promise a format. Any other name gets the output's usual one.
_FORMATS = re.compile(
    r"\.(xls[xm]?|od[st]|numbers|docx?|pdf|html?|xml|(geo)?jsonl?|km[lz]|gpx|shp|ya?ml|toml|parquet"
    r"|feather|h5|hdf5|mat|np[yz]|pkl|pickle|bag|mcap|db3?|sqlite|ply|pcd|png|svg|jpe?g|gif"
    r"|t?gz|bz2|xz|zst|zip|tar|7z|[ct]sv|tum)"
)


def is_standard_output(path: str | Path | None) -> bool:
    return str(path) in (STANDARD_STREAM, "/dev/stdout", "/dev/fd/1")


def check_output(path: str | Path, inputs: Inputs = (), formats: Collection[str] = ()) -> None:
    """Refuse an output that cannot or must not be written. Call it before any long work.

    `formats` are the suffixes of those in which it can be written.
    """
    if is_standard_output(path):
        return
    path = Path(path)
    if formats and _FORMATS.fullmatch(suffix := path.suffix.lower()) and suffix not in formats:
        raise InputError(f"cannot write {path} as {path.suffix}: end it in {' or '.join(formats)}")
    try:
        if path.is_dir():
            raise InputError(f"the output {path} is a folder: give a file name")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: create the folder {path.parent} first")
        for source in (Path(source) for source in inputs if source):
            files = source.iterdir() if source.is_dir() else [source]  # a bag is a folder
            if path.exists() and any(file.exists() and path.samefile(file) for file in files):
                raise InputError(f"the output {path} is also an input: choose another name")
        # Moving a draft over it would succeed, and the superuser has access to anything.
        if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
            raise InputError(f"the output {path} is write-protected: choose another name")
        if path.is_file() or not path.exists():
            tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def atomic_output(path: str | Path, inputs: Inputs = ()) -> Iterator[Path]:
    """Yield a path with the same suffix to write to, and move it to `path` on success."""
    if is_standard_output(path):
        with tempfile.NamedTemporaryFile("r", encoding="utf-8") as spool:
            yield Path(spool.name)
            shutil.copyfileobj(spool, sys.stdout)
        return
    path = Path(path)
    check_output(path, inputs)
    try:
        if path.exists() and not path.is_file():  # /dev/null or a pipe must not be replaced
            yield path
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".fsmdm-{secrets.token_hex(6)}{path.suffix}")
        try:
            yield draft
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def write_text(path: str | Path, text: str, inputs: Inputs = ()) -> None:
    with atomic_output(path, inputs) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")  # a file name may not be Unicode


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}; choose another place")
