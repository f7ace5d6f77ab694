"""The warnings that a run noted, as findings."""

from dataclasses import dataclass

from fastcal.core.notes import Note
from fastcal.diagnostics.finding import Finding
from fastcal.store.stored import Stored


@dataclass(frozen=True, kw_only=True)
class Warned(Finding):
    note: Note


def notes_of(stored: Stored) -> list[Note]:
    return [Note(**note) for note in stored.manifest["notes"]]


def run_warnings(stored: Stored) -> list[Warned]:
    return [
        Warned(kind=note.kind, platform=note.platform, note=note) for note in notes_of(stored) if note.warning
    ]
