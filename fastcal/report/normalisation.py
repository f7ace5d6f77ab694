"""What normalisation removed and what it kept, for the summary and the page."""

from fastcal.core.notes import Note
from fastcal.diagnostics.finding import notes_of
from fastcal.diagnostics.genes import GENE_NOTES
from fastcal.engine.analysis import Analysis
from fastcal.models.observations import Observer
from fastcal.normalisation.notes import RULES, normalisation_notes


def normalisation_rule(analysis: Analysis) -> str:
    """A model that fits each sample alone leaves normalisation to the tests of groups."""
    choice = analysis.design.normalise
    where = "" if analysis.model.gene_terms else " applies to group tests, and not to the levels. It"
    return f"Normalisation ({choice}){where} removes the samples' overall shifts {RULES[choice]}."


def shift_notes(analysis: Analysis, observer: Observer | None) -> list[Note]:
    """As the run recorded them. If it did not, the `observer` measures them."""
    recorded = [note for note in notes_of(analysis.stored) if note.kind == "normalisation"]
    if recorded or observer is None:
        return recorded
    return normalisation_notes(analysis.design.channels, observer.normaliser, observer.pilot)


def other_notes(analysis: Analysis) -> list[Note]:
    """Those that have no place of their own, as shifts and flagged genes do."""
    return [note for note in notes_of(analysis.stored) if note.kind not in {*GENE_NOTES, "normalisation"}]
