"""Why samples are short of anchor genes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastcal.engine.analysis import Analysis
from fastcal.models.design import ADVISED_ANCHORS, MIN_ANCHORS
from fastcal.statistics.summaries import evenly_spaced

# The cause is nearly always the design's, and so the same in all samples.
_EXAMINED = 5


@dataclass(frozen=True)
class Shortage:
    """`platform` is the one that is `absent`, or the one whose `genes` limit the anchors.

    now, without: a sample's anchors, and how many it would have without that platform or the fit range.
    """

    cause: Literal["absent", "fit_range", "genes"]
    platform: str | None
    now: int
    without: int


def anchor_shortage(analysis: Analysis, samples: list[int]) -> Shortage:
    """The commonest cause among these samples."""
    found = [_shortage(analysis, sample) for sample in evenly_spaced(samples, _EXAMINED)]
    causes = [(one.cause, one.platform) for one in found]
    return found[causes.index(max(causes, key=causes.count))]


def _shortage(analysis: Analysis, sample: int) -> Shortage:
    values = analysis.dataset.chunk([sample]).aligned()[0]
    seen = {name: ~np.isnan(values[analysis.channels_of(name)]).all(axis=0) for name in analysis.platforms}
    absent = [name for name, genes in seen.items() if not genes.any()]
    needed = min(analysis.model.least_platforms, len(seen))
    if analysis.platforms[0] in absent or len(seen) - len(absent) < needed:
        return Shortage("absent", absent[0], 0, 0)
    seen = {name: genes for name, genes in seen.items() if name not in absent}
    low, high = analysis.design.fit_range or (-np.inf, np.inf)
    in_range = ~((values[0] < low) | (values[0] > high))
    everywhere = np.all(list(seen.values()), axis=0)
    now, unlimited = int((everywhere & in_range).sum()), int(everywhere.sum())
    if unlimited >= (MIN_ANCHORS if now < MIN_ANCHORS else ADVISED_ANCHORS) > now:
        return Shortage("fit_range", None, now, unlimited)
    without = {
        name: int(np.all([in_range, *(seen[other] for other in seen if other != name)], axis=0).sum())
        for name in seen
    }
    narrowest = max(without, key=without.__getitem__)
    return Shortage("genes", narrowest, now, without[narrowest])
