"""Distortion: the error that grows with the change, as the variance of a gene's own gain."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.differential.paired.differences import Difference, partner_of
from fastcal.differential.paired.windows import MIN_GENES, Windows


def distortions(platforms: list[Difference], noise: Floats, size: Floats, changed: Booleans) -> Floats:
    """(platforms, genes), from how far the `changed` genes disagree beyond their `noise`, for their `size`.

    The lead comes first. Distortion that no second platform can reveal counts as none.
    """
    lead, found = platforms[0], np.zeros(noise.shape)
    found[0] = _of_lead(platforms, noise, size, changed)
    for place, one in enumerate(platforms[1:], 1):
        genes = changed & one.seen & lead.seen
        if genes.sum() >= MIN_GENES:
            windows = Windows.over(one.intensity, genes)
            excess = (one.change - lead.change) ** 2 - noise[place] - noise[0]
            found[place] = windows.curve(windows.means(excess) / windows.means(size**2))
        # The disagreement is the sum of both distortions, unless the two platforms share their errors.
        found[place] += found[0] if one.source == lead.source else -found[0]
    return np.maximum(found, 0)


def _of_lead(platforms: list[Difference], noise: Floats, size: Floats, changed: Booleans) -> float:
    """The disagreement that the lead has with two other platforms at once. With one other, half of it."""
    lead = platforms[0]
    second = partner_of([lead], platforms)
    if second is None:
        return 0.0
    gap = lead.change - second.change
    estimates = [(gap**2 - noise[0] - noise[platforms.index(second)]) / 2]
    if third := partner_of([lead, second], platforms):
        estimates.insert(0, gap * (lead.change - third.change) - noise[0])
    for excess in estimates:
        genes = changed & ~np.isnan(excess)
        if genes.sum() >= MIN_GENES:
            # The median, since two platforms that both reach their limits would outvote the lead in a mean.
            return max(float(np.median(excess[genes] / size[genes] ** 2)), 0.0)
    return 0.0
