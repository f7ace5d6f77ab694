"""Giving the platforms' differences one offset and one scale."""

from dataclasses import dataclass, replace

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.differential.paired.differences import Difference, partner_of
from fastcal.differential.paired.gain import gain_over, instrumented_gain
from fastcal.differential.paired.windows import MIN_GENES, Windows

# A platform with under half the genes of the widest may be a panel, chosen because its genes change.
_WIDE = 0.5
# The two orders of one correlation can differ in the last bit, which must not choose the lead.
_DECIMALS = 9


@dataclass(frozen=True)
class Aligned:
    """The platforms on the reference's scale, the lead first, with the typical gene of each intensity at 0.

    reference_shift: the reference's change where the others show a typical gene's.
    bend: (genes,), how the lead's typical change varied with intensity before it was removed.
    """

    platforms: list[Difference]
    reference_shift: float
    bend: Floats


def align(differences: list[Difference], reference: Difference | None) -> Aligned:
    """`reference` is one of the `differences`, if it takes part."""
    least = _WIDE * max(one.seen.sum() for one in differences)
    ranked = sorted(
        differences, key=lambda one: (one.seen.sum() >= least, *_merit(one, differences)), reverse=True
    )
    lead = _centred(ranked[0])
    platforms = [lead, *(_matched(one, lead, is_wide=one.seen.sum() >= least) for one in ranked[1:])]

    others = [one for one, given in zip(platforms, ranked, strict=True) if given is not reference]
    scale, shift = 1.0, 0.0
    if reference is not None and others and (reference.seen & others[0].seen).sum() >= MIN_GENES:
        everywhere = Windows.single(reference.seen & others[0].seen)
        if reference is not ranked[0]:
            scale = _reference_scale(reference, others, everywhere)
        shift = float(everywhere.centre(reference.change - scale * others[0].change)[0])

    removed = ranked[0].change - lead.change
    bend = scale * np.nan_to_num(removed - np.nanmean(removed))
    return Aligned([one.divided(1 / scale) for one in platforms], shift, bend)


def _merit(one: Difference, differences: list[Difference]) -> tuple[float, int, float]:
    """How well a platform follows the independent ones. Two tie, so then its genes count, then its spread."""
    common = np.all([other.seen for other in differences], axis=0)
    independent = [other for other in differences if other.source != one.source]
    correlations = [_correlation(one.change[common], other.change[common]) for other in independent]
    agreement = round(float(np.mean(correlations or 0)), _DECIMALS)
    return agreement, int(one.seen.sum()), float(np.nanvar(one.change))


def _correlation(first: Floats, second: Floats) -> float:
    if len(first) < MIN_GENES or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _centred(one: Difference) -> Difference:
    return replace(one, change=one.change - Windows.over(one.intensity, one.seen).centre(one.change))


def _matched(one: Difference, lead: Difference, *, is_wide: bool) -> Difference:
    """The platform on the lead's scale. A panel also takes the lead's offset."""
    shared = one.seen & lead.seen
    if shared.sum() < MIN_GENES:
        return _centred(one)
    windows = Windows.over(one.intensity, shared)
    gain = gain_over(windows, one.change, lead.change)
    if is_wide:
        return _centred(one).divided(gain)
    return replace(one, change=one.change - windows.centre(one.change - gain * lead.change)).divided(gain)


def _reference_scale(reference: Difference, others: list[Difference], everywhere: Windows) -> float:
    """The slope of the reference's changes on the lead's, which is the first of the `others`."""
    lead = others[0]
    third = partner_of([reference, lead], others)
    if third is None or lead.source == reference.source:
        return float(gain_over(everywhere, reference.change, lead.change)[0])
    genes = reference.seen & lead.seen & third.seen
    return instrumented_gain(reference.change[genes], lead.change[genes], third.change[genes])
