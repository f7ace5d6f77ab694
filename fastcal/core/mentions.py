"""How errors, notes and advice name an option or a call.

Text names it as Python, in backticks, and is stored and raised that way:

    `fit_range=`    `model='flexible'`    `using=DIR`    `result.validate()`    `fastcal.panel()`
    `{'rnaseq': Platform(..., scale='counts')}`          `inputs={'rnaseq': PATH}`

A word in capitals stands for the user's own value. A caller with other terms, such as the command line,
gives a function that respells each mention.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MENTION = re.compile(r"`([^`\n]+)`")

_respell: ContextVar[Callable[[str], str] | None] = ContextVar("respell", default=None)


def option(name: str, value: object = ..., *, platform: str | None = None) -> str:
    """A mention of an option, for where its name, value or platform is only known at run time."""
    if platform is not None:
        return f"`{{{platform!r}: Platform(..., {name}={'...' if value is ... else _literal(value)})}}`"
    return f"`{name}={'' if value is ... else _literal(value)}`"


def in_callers_terms(text: str) -> str:
    """`text` with each mention as the present caller would write it."""
    respell = _respell.get()
    return text if respell is None else MENTION.sub(lambda found: f"`{respell(found[1])}`", text)


@contextmanager
def respelled_by(respell: Callable[[str], str]) -> Iterator[None]:
    token = _respell.set(respell)
    try:
        yield
    finally:
        _respell.reset(token)


def _literal(value: object) -> str:
    return repr(value).replace("`", r"\x60")
