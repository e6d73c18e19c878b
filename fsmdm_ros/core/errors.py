"""The one error that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message is one line that names the culprit and the cure."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source`, such as a file, before the message of an `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
