"""Which genes to measure on the reference, and what precision to expect from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcal.core.chunk import Booleans, Channel, Chunk, Floats, Integers, Layout
from fastcal.core.errors import InputError, examples
from fastcal.dataset.dataset import Dataset
from fastcal.models.design import MIN_ANCHORS, Design
from fastcal.models.linear.covariates import Moments
from fastcal.models.linear.fit import fit_moments
from fastcal.models.linear.model import LinearModel

# An anchor serves only the samples that detect it, so it must be seen in nearly all.
_LEAST_DETECTED = 0.9
# Below this, counting noise alone is over 0.45 log2.
_LEAST_MEAN_COUNT = 10
# The faintest genes fail in qPCR, and the very highest saturate arrays.
_USABLE_QUANTILES = (0.05, 0.995)
# The sizes in the forecast: from the fewest worth fitting to a few 384-well plates.
_SIZES = (20, 30, 50, 75, 100, 150, 200, 300, 500, 1000)
# A pilot may vary less than its assumed noise. The forecast is then very poor, and not undefined.
_LEAST_RELIABILITY = 0.1

_FORECAST = {
    "size": pl.Int64,
    "platform": pl.String,
    "slope_se": pl.Float64,
    "variance_se": pl.Float64,
    "level_se": pl.Float64,
}


@dataclass(frozen=True)
class Panel:
    """A panel of genes.

    Attributes:
        genes: `gene, mean, detected, included`: the pilot's mean log2 value, the share of its samples that
            detect the gene, and whether the user asked for it.
        forecast: `size, platform, slope_se, variance_se, level_se` for panels of several sizes. The last is
            for a gene of the panel's mean level that only that platform saw.
    """

    genes: pl.DataFrame
    forecast: pl.DataFrame


@dataclass(frozen=True)
class Assumptions:
    """Each platform's slope and error variance, the reference first, and which of them the pilot is."""

    platforms: Sequence[str]
    slopes: Floats
    variances: Floats
    pilot: int


@dataclass(frozen=True)
class _Pilot:
    """Each gene's mean log2 value, and the share of the samples that detect it."""

    mean: Floats
    detected: Floats
    n_samples: int


def design_panel(
    dataset: Dataset,
    size: int,
    include: Sequence[str],
    exclude: Sequence[str],
    value_range: tuple[float, float] | None,
    assumed: Assumptions,
) -> Panel:
    genes, pilot = pl.Series("gene", dataset.genes), _summarise(dataset)
    included, excluded = genes.is_in(include).to_numpy(), genes.is_in(exclude).to_numpy()
    if absent := set(include) - set(dataset.genes):
        raise InputError(
            f"The pilot table lacks these genes to include: {examples(sorted(absent))}. Check their spelling."
        )
    if both := set(include) & set(exclude):
        raise InputError(
            f"These genes are both included and excluded: {examples(sorted(both))}. Remove them from one "
            "list."
        )
    eligible = _reliable(dataset, pilot, value_range) & ~excluded & ~included
    least, most = max(int(included.sum()), 1), int(included.sum() + eligible.sum())
    if not least <= size <= most:
        raise InputError(
            f"`size=` must lie between {least:,} and {most:,}, given the genes to include and those that are "
            f"reliably detected, not {size:,}."
        )
    chosen = _choose(pilot.mean, eligible, included, size)
    table = pl.DataFrame(
        {"gene": genes, "mean": pilot.mean, "detected": pilot.detected, "included": included}
    )
    forecasts = [
        _forecast(pilot, _choose(pilot.mean, eligible, included, n_genes), assumed)
        for n_genes in sorted({size, *_SIZES})
        if max(least, MIN_ANCHORS) <= n_genes <= most
    ]
    forecast = pl.concat([pl.DataFrame(schema=_FORECAST), *forecasts])
    return Panel(table[chosen].fill_nan(None).sort("mean", "gene"), forecast.fill_nan(None))


def _summarise(dataset: Dataset) -> _Pilot:
    total, count = np.zeros((2, len(dataset.genes)))
    for samples in dataset.in_chunks(range(len(dataset.samples))):
        values = dataset.chunk(samples).aligned()[:, 0]
        total, count = total + np.nansum(values, axis=0), count + (~np.isnan(values)).sum(axis=0)
    n_samples = len(dataset.samples)
    return _Pilot(total / np.where(count > 0, count, np.nan), count / n_samples, n_samples)


def _reliable(dataset: Dataset, pilot: _Pilot, value_range: tuple[float, float] | None) -> Booleans:
    (platform,) = dataset.platforms.values()
    reliable = pilot.detected >= _LEAST_DETECTED
    if platform.column_scales == {"counts"}:
        counts = np.zeros(len(platform.ids))
        for columns in dataset.in_chunks([column.index for column in platform.columns]):
            counts += np.nansum(platform.matrix.read(columns), axis=0)
        used = platform.row_genes >= 0
        gene_counts = np.bincount(platform.row_genes[used], counts[used], len(reliable))
        reliable &= gene_counts >= _LEAST_MEAN_COUNT * len(platform.columns)
    if reliable.any():
        low, high = value_range or np.quantile(pilot.mean[reliable], _USABLE_QUANTILES)
        reliable &= (pilot.mean >= low) & (pilot.mean <= high)
    return reliable


def _choose(mean: Floats, eligible: Booleans, included: Booleans, size: int) -> Integers:
    """The genes to include, and then the eligible gene nearest to each target that they leave open."""
    candidates, chosen = np.flatnonzero(eligible), np.flatnonzero(included).tolist()
    if len(chosen) < size:
        values = mean[candidates]
        targets = _targets(values, size)
        for gene in chosen:
            targets = np.delete(targets, np.abs(targets - np.nan_to_num(mean[gene])).argmin())
        for target in targets:
            nearest = int(np.abs(values - target).argmin())
            values[nearest] = np.inf
            chosen.append(int(candidates[nearest]))
    return np.array(chosen)


def _targets(values: Floats, size: int) -> Floats:
    """Points across the range: half way between even spacing, and crowding at the ends, which fix a slope."""
    even = (np.arange(size) + 0.5) / size
    crowded = np.sin(even * np.pi / 2) ** 2
    return np.asarray(values.min() + np.ptp(values) * (even + crowded) / 2)


def _forecast(pilot: _Pilot, chosen: Integers, assumed: Assumptions) -> pl.DataFrame:
    """The standard errors of a fit to the very moments that this panel is expected to give."""
    n_genes, n_platforms = len(chosen), len(assumed.platforms)
    signal = _signal_variance(pilot, chosen, assumed)
    covariance = signal * np.outer(assumed.slopes, assumed.slopes) + np.diag(assumed.variances)
    moments = Moments(np.array([n_genes]), np.zeros((1, n_platforms)), covariance[None] * (n_genes - 1))
    design = Design(tuple(map(Channel, assumed.platforms)))
    fit = fit_moments(design, moments, np.ones((1, n_platforms), bool))

    # Gene k is at the panel's mean level, and only platform k sees it.
    layout = Layout.of(n_platforms, [np.array([gene]) for gene in range(n_platforms)])
    levels = LinearModel(design).calibrate(Chunk.of(layout, np.zeros((n_platforms, 1, 1))), fit)
    columns = {
        "size": [n_genes] * n_platforms,
        "platform": assumed.platforms,
        "slope_se": fit.se[0, fit.positions("slope")],
        "variance_se": fit.se[0, fit.positions("variance")],
        "level_se": levels.se[0],
    }
    return pl.DataFrame(columns, _FORECAST)


def _signal_variance(pilot: _Pilot, chosen: Integers, assumed: Assumptions) -> float:
    """Of the chosen genes' true levels. Noise makes the pilot's extremes look more extreme than they are."""
    noise = assumed.variances[assumed.pilot] / pilot.n_samples
    reliability = max(1 - noise / np.nanvar(pilot.mean), _LEAST_RELIABILITY)
    of_posterior_means = reliability**2 * np.nanvar(pilot.mean[chosen], ddof=1)
    posterior_variance = reliability * noise
    return float((of_posterior_means + posterior_variance) / assumed.slopes[assumed.pilot] ** 2)
