"""A contrast is a sample with little noise, in which the genes that did not change stand out as a mode."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.normalisation.lines import GAUGE_GENES, LEAST_GENES, Profile
from fastcal.statistics.robust import modal_line, mode, robust_variance
from fastcal.statistics.windows import LEAST_WINDOW, Windows

# From this many expected reads up, the mean log2 of a count is off by under 0.05.
UNBENT_READS = 16
# The best-counted genes always carry the line, however shallow the libraries.
_LEAST_ON_LINE = 0.15


@dataclass(frozen=True)
class Null:
    """The coefficient that counts as no change: `line` + `bend`, both (genes,).

    shift, variance: the line's height at the median gene, and that height's variance.
    """

    line: Floats
    bend: Floats
    shift: float = np.nan
    variance: float = np.nan


def null_of(
    change: Floats, baseline: Floats, precision: Floats, counts: Floats | None = None, step: int = 1
) -> Null:
    """From each gene's `change`. Depth bends the log of small `counts`, so those follow a curve.

    Only every `step`th gene is heeded, as long as enough are left.
    """
    seen, bend = np.isfinite(change + baseline) & (precision > 0), np.zeros(len(change))
    if seen.sum() < LEAST_GENES:
        return Null(np.zeros(len(change)), bend)
    faint = np.zeros(len(change), bool)
    if counts is not None and not np.isnan(counts[seen]).all():
        faint = counts < min(UNBENT_READS, np.nanquantile(counts[seen], 1 - _LEAST_ON_LINE))
    # A curve through a single window would follow its genes' own changes, so it counts in full only from two.
    on_curve = faint * np.clip((seen & faint).sum() / LEAST_WINDOW - 1, 0, 1)
    step = max(min(step, int(seen.sum()) // GAUGE_GENES), 1)
    heeded = np.zeros(len(change), bool)
    heeded[np.flatnonzero(seen)[::step]] = True
    used = np.flatnonzero(heeded & (on_curve < 1))
    shift, tilt = modal_line(change[used], baseline[used], (precision * (1 - on_curve))[used])
    line = shift + tilt * np.nan_to_num(baseline)
    if counts is not None and on_curve.any():
        curve = Windows.over(counts, heeded & ~np.isnan(counts)).running(mode, change - line)
        bend[faint] = (on_curve * curve)[faint]
    return Null(line, bend, shift, robust_variance((change - line)[used]) / len(used))


def aligned_nulls(
    changes: Floats, profile: Profile, gains: Floats, counts: Mapping[int, Floats], step: int = 1
) -> list[Null]:
    """For each channel's `changes` (channels, genes), which are in the units of its typical slope.

    The widest channel's typical gene is taken not to change, and the others are aligned to it. `gains` are
    the genes' own slopes over the typical one. `counts` are the reads that a shallow library has of each
    gene.
    """
    nulls, guide = {}, np.full(changes.shape[1], np.nan)
    for channel in np.argsort(profile.rank).tolist():
        disagreement, precision = changes[channel] - guide * gains[channel], profile.precision[channel]
        if np.isfinite(disagreement).sum() < LEAST_GENES:
            disagreement = changes[channel]
        null = nulls[channel] = null_of(
            disagreement, profile.baseline[channel], precision, counts.get(channel), step
        )
        guide = np.where(np.isnan(guide), (changes[channel] - null.line - null.bend) / gains[channel], guide)
    return [nulls[channel] for channel in range(len(changes))]
