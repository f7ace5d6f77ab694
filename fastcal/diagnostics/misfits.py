"""How a few samples' residuals depart from the model: bends, unequal variances, a borrowed calibration
that does not fit, gene effects, and outlying genes.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from fastcal.core.chunk import Flag, Floats
from fastcal.diagnostics.finding import LEAST_GENES, OUTLIER_FDR, SURE, Finding
from fastcal.diagnostics.residuals import Residuals
from fastcal.engine.analysis import Analysis
from fastcal.models.interface import Check
from fastcal.store.stored import Stored

# A slope that falls by less biases the levels by less than their errors.
_FLAT = 0.7
# Where a bend is looked for, as quantiles towards its end: from the middle, and leaving 5% of genes beyond.
_KNOTS = np.linspace(0.5, 0.95, 10)
_ENDS: dict[Literal["floor", "curvature"], int] = {"floor": -1, "curvature": 1}

# At a twofold variance, a 95% interval at the noisy end covers about 91%.
_UNEQUAL = 2.0

# In a platform's errors. A smaller offset hardly lowers the intervals' coverage.
_OFFSET = 0.5

# With fewer, not even a correlation of 0.6 is sure.
_GENES_TO_CORRELATE = 50
# The share of the error that cancels in a difference. Below it, the z-test loses little.
_STRONG = 0.3

# At that rate, chance alone gives one or two now and then.
_LEAST_OUTLIERS = 3


@dataclass(frozen=True, kw_only=True)
class Bend(Finding):
    """Beyond `level`, the channel `label` has `steepness` times its slope in the rest."""

    label: str
    level: float
    steepness: float


@dataclass(frozen=True, kw_only=True)
class ModelledFloor(Finding):
    """A floor that the model allows for, at the platform's own `reading`."""

    kind: str = "floor"
    reading: float


class _Hinge(NamedTuple):
    """A line that bends at `knot`. `z` tests the bend."""

    misfit: float
    knot: float
    steepness: float
    z: float


def bends(samples: Sequence[Residuals]) -> list[Bend]:
    """The bends that at least half of the samples have."""
    straight = [sample for sample in samples if sample.allows(Check.BENDS)]
    findings = []
    for place, channel in enumerate(straight[0].model.design.channels if straight else ()):
        for kind, sign in _ENDS.items():
            hinges = [hinge for sample in straight if (hinge := _flattening(sample, place, sign))]
            if 2 * len(hinges) >= len(straight):
                _, level, steepness, _ = np.median(hinges, axis=0).tolist()
                findings.append(
                    Bend(
                        kind=kind,
                        platform=channel.platform,
                        label=channel.label,
                        level=level,
                        steepness=max(steepness, 0),
                    )
                )
    return findings


def modelled_floors(stored: Stored) -> list[ModelledFloor]:
    floors = (
        pl.DataFrame(stored.table("parameters"))
        .drop_nulls("slope")
        .group_by("platform", maintain_order=True)
        .agg(pl.col("floor").median(), in_most=pl.col("floor").is_not_null().mean() >= 0.5)
    )
    return [
        ModelledFloor(platform=platform, reading=floor)
        for platform, floor, in_most in floors.rows()
        if in_most
    ]


def _flattening(sample: Residuals, channel: int, sign: int) -> _Hinge | None:
    """Under the model, a residual is independent of the gene's level."""
    level = sample.level[sample.complete]
    if len(level) < LEAST_GENES or channel not in sample.channels:
        return None
    reading = level + sample.residual[channel, sample.complete] / sample.slope(channel)
    best = min(_hinge(level, reading, knot, sign) for knot in sign * np.quantile(sign * level, _KNOTS))
    return best if best.steepness < _FLAT and best.z < -SURE else None


def _hinge(level: Floats, reading: Floats, knot: float, sign: int) -> _Hinge:
    beyond = sign * np.maximum(sign * (level - knot), 0)
    design = np.stack([np.ones_like(level), level, beyond])
    solver = np.linalg.pinv(design @ design.T) @ design
    coefficients = solver @ reading
    residual = reading - coefficients @ design
    _, slope, bend = coefficients
    # A sandwich error, since noise grows where a platform flattens.
    se = np.sqrt(((solver[2] * residual) ** 2).sum()) + 1e-12
    return _Hinge(float(residual @ residual), float(knot), float(1 + bend / slope), float(bend / se))


@dataclass(frozen=True, kw_only=True)
class UnequalVariance(Finding):
    """`ratios` has, for each channel's label, the lowest third's variance over the highest's."""

    kind: str = "unequal_variance"
    ratios: Mapping[str, float]


def unequal_variances(samples: Sequence[Residuals]) -> list[UnequalVariance]:
    """Of the channels on which at least half of the samples show it."""
    by_sample = [_ratios(sample) for sample in samples if sample.allows(Check.UNEQUAL_VARIANCE)]
    ratios = {}
    for place, channel in enumerate(samples[0].model.design.channels if by_sample else ()):
        found = [own[place] for own in by_sample if place in own]
        if 2 * len(found) >= len(by_sample):
            ratios[channel.label] = float(np.median(found))
    return [UnequalVariance(ratios=ratios)] if ratios else []


def _ratios(sample: Residuals) -> dict[int, float]:
    order = np.flatnonzero(sample.complete)[np.argsort(sample.level[sample.complete])]
    if len(order) < LEAST_GENES:
        return {}
    ratios = {}
    for channel in sample.channels:
        thirds = np.array_split(sample.residual[channel, order], 3)
        low, high = (np.abs(third - np.median(third)) for third in (thirds[0], thirds[2]))
        z = (low.mean() - high.mean()) / np.sqrt(low.var() / len(low) + high.var() / len(high))
        ratio = float(low.mean() / high.mean()) ** 2
        if abs(z) > SURE and max(ratio, 1 / ratio) > _UNEQUAL:
            ratios[channel] = ratio
    return ratios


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
        if both.sum() >= _GENES_TO_CORRELATE and first[both].std() * second[both].std() > 0:
            correlation = np.corrcoef(first[both], second[both])[0, 1]
            correlations.append(correlation if correlation * np.sqrt(both.sum()) > SURE else 0)
    typical = float(np.median(correlations)) if correlations else 0
    return typical if typical > _STRONG else None


@dataclass(frozen=True, kw_only=True)
class OutlyingGenes(Finding):
    kind: str = "outlying_genes"
    genes: tuple[str, ...]


def typical_outliers(analysis: Analysis, samples: Sequence[Residuals]) -> list[OutlyingGenes]:
    # It brings SciPy, which the summary of a calibration must do without.
    from fastcal.diagnostics.outliers import outlying_genes

    tables = sorted((outlying_genes(analysis, sample, OUTLIER_FDR) for sample in samples), key=len)
    genes = tuple(tables[len(tables) // 2]["gene"]) if tables else ()
    return [OutlyingGenes(genes=genes)] if len(genes) >= _LEAST_OUTLIERS else []
