"""Testing regressions on a result of any model."""

from collections.abc import Sequence

from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.passes import Passes
from fastcal.differential.groups.recombined import run_recombined
from fastcal.differential.groups.settings import Settings
from fastcal.differential.groups.unshrunken import run_unshrunken
from fastcal.differential.table import Tested
from fastcal.engine.analysis import Analysis


def run_regressions(
    analysis: Analysis, regressions: Sequence[Regression], settings: Settings, threads: int | None
) -> list[Tested]:
    """Each gets the result that it would get alone, but the samples are read once for all."""
    run = run_unshrunken if analysis.model.gene_terms else run_recombined
    return run(Passes(analysis, regressions, threads), settings)
