"""The exceptions that callers may catch."""

from collections.abc import Iterable


class FastcalError(Exception):
    """A mistake in the input or the call. The message says what, where and what to do."""


class InputError(FastcalError, ValueError):
    """A table, an option or a name cannot be used as given."""


class ResultError(FastcalError):
    """A result is missing, incomplete, damaged, of a newer format, or cannot be written."""


def quote(name: object, limit: int = 80) -> str:
    """A user's text for a message: quoted, bounded, and with control characters escaped."""
    text = str(name)
    # Backticks would make it look like a mention of an option.
    return repr(text if len(text) <= limit else text[:limit] + "...").replace("`", r"\x60")


def encodable(text: str) -> str:
    """With escapes for the bytes of a path that is not UTF-8, which no table can hold."""
    return text.encode(errors="backslashreplace").decode()


def examples(names: Iterable[object], limit: int = 4) -> str:
    """The first few of `names` for a message."""
    listed = list(names)
    shown = ", ".join(quote(name) for name in listed[:limit])
    return f"{shown} and {len(listed) - limit:,} more" if len(listed) > limit else shown or "none"


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    allowed = list(choices)
    if value not in allowed:
        raise InputError(f"`{name}=` cannot be {quote(value)}. Choose one of: {', '.join(allowed)}.")
