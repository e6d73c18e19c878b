"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fsmdm_ros.core.errors import InputError

Inputs = Iterable[str | Path | None]  # None stands for an optional input that was not given


def check_output(path: str | Path, inputs: Inputs = ()) -> None:
    """Refuse an output that cannot or must not be written. Call it before any long work."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"the output {path} is a folder: give a file name")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: create the folder {path.parent} first")
        for source in (Path(source) for source in inputs if source):
            files = source.iterdir() if source.is_dir() else [source]  # a bag is a folder
            if path.exists() and any(file.exists() and path.samefile(file) for file in files):
                raise InputError(f"the output {path} is also an input: choose another name")
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def atomic_output(path: str | Path, inputs: Inputs = ()) -> Iterator[Path]:
    """Yield a path with the same suffix to write to, and move it to `path` on success."""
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
        draft.write_text(text, encoding="utf-8")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}; choose another place")
