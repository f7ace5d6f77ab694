"""What was dropped, merged, renamed or assumed, kept for the summary and the manifest."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

from fastcal.core.errors import encodable, examples


def _make_encodable(record: logging.LogRecord) -> bool:
    """A path that is not UTF-8 would make a handler fail, and lose the message."""
    record.msg = encodable(str(record.msg))
    return True


log = logging.getLogger("fastcal")
log.addHandler(logging.NullHandler())
log.addFilter(_make_encodable)


@dataclass(frozen=True)
class Note:
    """`count` things of one `kind`, and a sentence about them. `kind` is stable; `message` may change."""

    kind: str
    count: int
    message: str
    platform: str | None = None
    warning: bool = False

    def __str__(self) -> str:
        return f"{self.platform}: {self.message}" if self.platform else self.message


def counted(kind: str, count: int, what: str, *, warning: bool = False) -> list[Note]:
    """A note on `count` things, or none if there are none."""
    return [Note(kind, int(count), f"{what}: {count:,}", warning=warning)] if count else []


def listed(kind: str, names: Iterable[object], what: str, *, warning: bool = False) -> list[Note]:
    """A note that counts `names` and shows a few, or none if there are none."""
    found = list(names)
    text = f"{what}: {len(found):,} ({examples(dict.fromkeys(found))})"
    return [Note(kind, len(found), text, warning=warning)] if found else []


def about(platform: str, notes: Iterable[Note]) -> list[Note]:
    """The same notes, marked with the platform that they concern."""
    return [replace(note, platform=platform) for note in notes]


def announce(notes: Iterable[Note]) -> None:
    """Log notes that no manifest will keep."""
    for note in notes:
        (log.warning if note.warning else log.info)(str(note))


def merged(notes: Iterable[Note]) -> list[Note]:
    """One note of each kind, from those of many files."""
    by_kind: dict[str, list[Note]] = {}
    for note in notes:
        by_kind.setdefault(note.kind, []).append(note)
    return [
        replace(
            first,
            count=first.count + sum(note.count for note in rest),
            message=f"{first.message} in one file, and the like in {len(rest):,} more",
        )
        if rest
        else first
        for first, *rest in by_kind.values()
    ]
