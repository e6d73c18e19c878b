"""Long loops say how far they are, to whoever shows it. By default nobody does."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Display = Callable[[Iterable[Any], str, int | None], Iterable[Any]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def steps(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """The same `items`, counted on the way."""
    display = _display.get()
    return display(items, label, total) if display else items


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
