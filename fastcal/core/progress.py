"""Long work says how far it has come. The library shows nothing itself: a caller supplies the display."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")


@dataclass(frozen=True)
class Stage:
    """Such as `Stage("Calibrating", 500, "samples")`. Work that cannot be counted has no total."""

    doing: str
    total: int | None
    unit: str


# It is entered for as long as a stage lasts, and gives a function that takes the number done so far.
Display = Callable[[Stage], AbstractContextManager[Callable[[int], None]]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    """Show the stages that this thread goes through, or with None, hide them."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def stage(
    doing: str, total: int | None = None, unit: str = "samples"
) -> AbstractContextManager[Callable[[int], None]]:
    """A stretch of work, as a function to call with the number done so far."""
    display = _display.get()
    return nullcontext(lambda done: None) if display is None else display(Stage(doing, total, unit))


def track(
    items: Iterable[Item], doing: str, total: int, unit: str = "samples", *, each: int = 1
) -> Iterator[Item]:
    """The same items, each of which counts for `each` of the `total`. The last may count for fewer."""
    with stage(doing, total, unit) as reached:
        for count, item in enumerate(items, 1):
            reached(min(count * each, total))
            yield item
