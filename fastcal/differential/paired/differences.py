"""Each platform's own difference between two samples, and the scatter of its technical replicates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.dataset.measurements import Measurements
from fastcal.differential.paired.replicates import summarise
from fastcal.differential.paired.windows import MIN_GENES
from fastcal.differential.two_samples import Pair

# Values closer than this are one number but for the rounding of arithmetic.
SAME = 1e-9


@dataclass(frozen=True, eq=False)
class Difference:
    """One platform's view of every gene. Each array is (genes,).

    source: platforms of one source share their errors.
    change: the first sample minus the second, on the scale of the levels. NaN where either lacks the gene.
    intensity: what the platform's noise depends on, such as the log count.
    scatter, df: the variance of one replicate about its sample's mean, with its degrees of freedom.
    averaging: the variance of `change` over that of one replicate: 1/n + 1/m for n replicates against m.
    """

    source: str
    change: Floats
    intensity: Floats
    scatter: Floats
    df: Floats
    averaging: Floats

    @cached_property
    def seen(self) -> Booleans:
        return ~np.isnan(self.change)

    def divided(self, gain: Floats | float) -> Self:
        return replace(self, change=self.change / gain, scatter=self.scatter / gain**2)


def difference_on(
    platform: Measurements, source: str, pair: Pair, slope: float, seen: Booleans
) -> Difference:
    """The mean of the sites' differences, for the cohort's genes that are `seen` in both samples."""
    total, change, intensity, squares, df = np.zeros((5, len(platform.genes)))
    for first, second in _replicates_by_site(platform, pair):
        site = summarise(first, second)
        total += site.weight
        change += site.weight * site.change
        intensity += site.weight * site.intensity
        squares += site.squares
        df += site.df
    total[(total == 0) | ~seen[platform.genes]] = np.nan

    def for_all_genes(values: Floats) -> Floats:
        placed = np.full(len(seen), np.nan)
        placed[platform.genes] = values
        return placed

    return Difference(
        source,
        change=for_all_genes(change / total / slope),
        intensity=for_all_genes(np.sign(slope) * intensity / total + platform.log2_lengths),
        scatter=for_all_genes(squares / np.maximum(df, 1) / slope**2),
        df=np.nan_to_num(for_all_genes(df)),
        averaging=for_all_genes(1 / total),
    )


def undetected(difference: Difference) -> Booleans:
    """The genes that tie at the platform's lowest value in both samples, as with only a pseudocount."""
    lowest = difference.intensity <= np.fmin.reduce(difference.intensity) + SAME
    return np.asarray(lowest & (lowest.sum() > 1 and np.ptp(difference.change[lowest]) < SAME))


def partner_of(group: list[Difference], platforms: list[Difference]) -> Difference | None:
    """The platform, independent of all in the `group`, that shares most genes with them, if enough."""
    common = np.all([one.seen for one in group], axis=0)
    independent = [other for other in platforms if all(_are_independent(one, other) for one in group)]
    partner = max(independent, key=lambda other: (other.seen & common).sum(), default=None)
    return partner if partner and (partner.seen & common).sum() >= MIN_GENES else None


def _are_independent(one: Difference, other: Difference) -> bool:
    """Neither declared to share errors, nor one table given twice."""
    return one.source != other.source and bool((np.abs(other.change - one.change) > SAME).any())


def _replicates_by_site(platform: Measurements, pair: Pair) -> list[tuple[Floats, Floats]]:
    """A site's bias cancels only where it has both samples. If none has, the sites are replicates."""
    first, second = (platform.columns_of(sample) for sample in pair)
    sites = sorted({column.site for column in first} & {column.site for column in second}, key=str)
    columns = [
        ([one for one in first if one.site == site], [one for one in second if one.site == site])
        for site in sites
    ]
    return [
        (platform.replicates(one), platform.replicates(other)) for one, other in columns or [(first, second)]
    ]
