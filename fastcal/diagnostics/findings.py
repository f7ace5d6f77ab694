"""Which checks run when, and in what order their findings come: the gravest first."""

from contextlib import suppress

from fastcal.core.errors import FastcalError
from fastcal.diagnostics.finding import Finding, run_warnings
from fastcal.diagnostics.identity.check import identity_of, mix_ups
from fastcal.diagnostics.misfits import (
    SharedGeneEffects,
    bends,
    borrowed_misfits,
    modelled_floors,
    shared_effects,
    typical_outliers,
    unequal_variances,
)
from fastcal.diagnostics.residuals import Residuals
from fastcal.diagnostics.statuses import flagged_samples, unusual_samples
from fastcal.engine.analysis import Analysis
from fastcal.models.interface import Check
from fastcal.statistics.summaries import evenly_spaced

# A platform's shape is the same in most samples, and the median of five withstands two outliers.
_EXAMINED_SAMPLES = 5


def urgent_findings(analysis: Analysis, threads: int | None) -> list[Finding]:
    """What every run warns of."""
    findings: list[Finding] = []
    if Check.IDENTITY in analysis.model.checks:
        # The rest stands without the measurements, should they have moved.
        with suppress(FastcalError):
            findings += mix_ups(identity_of(analysis, threads))
    return [*findings, *run_warnings(analysis.stored), *flagged_samples(analysis)]


def quick_findings(analysis: Analysis) -> list[Finding]:
    """Those, and what costs a summary next to nothing."""
    findings = [*urgent_findings(analysis, None), *unusual_samples(analysis.stored)]
    with suppress(FastcalError):
        findings += _misfits(_examined(analysis))
    return findings


def all_findings(analysis: Analysis, threads: int | None) -> list[Finding]:
    stored, samples = analysis.stored, _examined(analysis)
    findings = [
        *mix_ups(identity_of(analysis, threads)),
        *run_warnings(stored),
        *flagged_samples(analysis),
        *unusual_samples(stored),
        *_misfits(samples),
        *modelled_floors(stored),
        *unequal_variances(samples),
        *typical_outliers(analysis, samples),
    ]
    if len(samples) > 1 and Check.SHARED_GENE_EFFECTS in analysis.model.checks:
        correlation = shared_effects(analysis, evenly_spaced(stored.calibrated, _EXAMINED_SAMPLES))
        findings += [SharedGeneEffects(correlation=correlation)] if correlation else []
    return findings


def _examined(analysis: Analysis) -> list[Residuals]:
    return [
        Residuals.of(analysis, sample)
        for sample in evenly_spaced(analysis.stored.calibrated, _EXAMINED_SAMPLES)
    ]


def _misfits(samples: list[Residuals]) -> list[Finding]:
    return [*borrowed_misfits(samples), *bends(samples)]
