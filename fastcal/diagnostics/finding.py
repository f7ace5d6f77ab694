"""What a check returns: facts, which `fastcal.report` puts into words. A run's warnings are findings too."""

from dataclasses import dataclass

from fastcal.core.notes import Note
from fastcal.store.stored import Stored

# Standard errors. Many checks run in a report, so each must be very sure, and its effect must matter too.
SURE = 4.5
# Twenty genes in each third of the range. Fewer show no shape.
LEAST_GENES = 60
# Strict, since a user may go on to redesign each assay that is named.
OUTLIER_FDR = 0.01


@dataclass(frozen=True, kw_only=True)
class Finding:
    """Each check has a subclass with its own figures. `kind` is public, and stable between versions."""

    kind: str
    platform: str | None = None
    samples: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Warned(Finding):
    note: Note


def notes_of(stored: Stored) -> list[Note]:
    return [Note(**note) for note in stored.manifest["notes"]]


def run_warnings(stored: Stored) -> list[Warned]:
    return [
        Warned(kind=note.kind, platform=note.platform, note=note) for note in notes_of(stored) if note.warning
    ]
