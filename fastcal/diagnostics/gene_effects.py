"""Whether a platform's error is a fixed effect of the gene, the same in every sample."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastcal.diagnostics.finding import SURE, Finding
from fastcal.engine.analysis import Analysis

# With fewer, not even a correlation of 0.6 is sure.
_LEAST_GENES = 50
# The share of the error that cancels in a difference. Below it, the z-test loses little.
_STRONG = 0.3


@dataclass(frozen=True, kw_only=True)
class SharedGeneEffects(Finding):
    kind: str = "shared_gene_effects"
    correlation: float


def shared_effects(analysis: Analysis, samples: Sequence[int]) -> float | None:
    """How the disagreement of the two widest platforms correlates between samples, if it clearly does."""
    readings = analysis.model.readings(*analysis.measured(samples)).aligned()
    widest, *rest = np.argsort(-np.isfinite(readings).sum(axis=(0, 2)), kind="stable")
    other = next(
        (channel for channel in rest if analysis.design.sources[channel] != analysis.design.sources[widest]),
        None,
    )
    if other is None:
        return None
    disagreement = readings[:, widest] - readings[:, other]
    correlations = []
    for first, second in itertools.pairwise(disagreement):
        both = np.isfinite(first + second)
        if both.sum() >= _LEAST_GENES and first[both].std() * second[both].std() > 0:
            correlation = np.corrcoef(first[both], second[both])[0, 1]
            correlations.append(correlation if correlation * np.sqrt(both.sum()) > SURE else 0)
    typical = float(np.median(correlations)) if correlations else 0
    return typical if typical > _STRONG else None
