"""Whether a calibration that was borrowed from other samples fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Flag
from fastcal.diagnostics.finding import LEAST_GENES, SURE, Finding
from fastcal.diagnostics.residuals import Residuals

# In a platform's errors. A smaller offset hardly lowers the intervals' coverage.
_OFFSET = 0.5


@dataclass(frozen=True, kw_only=True)
class BorrowedMisfit(Finding):
    kind: str = "borrowed_misfit"
    n_misfits: int
    n_examined: int


def borrowed_misfits(samples: Sequence[Residuals]) -> list[BorrowedMisfit]:
    borrowed = [sample for sample in samples if sample.fit.flags[0] & Flag.POOLED]
    count = sum(map(_is_off_its_lines, borrowed))
    return [BorrowedMisfit(n_misfits=count, n_examined=len(borrowed))] if count else []


def _is_off_its_lines(sample: Residuals) -> bool:
    """Whether some channel's typical residual is far from zero, as under a wrong intercept."""
    scaled = sample.scaled[sample.channels][:, sample.complete]
    if scaled.shape[1] < LEAST_GENES:
        return False
    se = scaled.std(axis=1) / np.sqrt(scaled.shape[1])
    return bool((np.abs(np.median(scaled, axis=1)) > np.maximum(_OFFSET, SURE * se)).any())
