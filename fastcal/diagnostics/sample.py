"""The numbers behind a sample's diagnostic figures."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtri

from fastcal.core.chunk import pattern_label
from fastcal.diagnostics.finding import OUTLIER_FDR
from fastcal.diagnostics.outliers import outlying_genes
from fastcal.diagnostics.residuals import Residuals
from fastcal.engine.analysis import Analysis
from fastcal.models.design import MIN_ANCHORS
from fastcal.models.interface import Check

# From the reciprocal to the cube, in steps finer than any interval.
_BOX_COX_POWERS = np.linspace(-1, 3, 161)
# The drop in log likelihood that bounds a 95% interval.
_HALF_CHI_SQUARE_95 = 1.9207


@dataclass(frozen=True)
class Diagnostics:
    """One sample, examined.

    Attributes:
        sample: Its name.
        residuals: For each platform's genes that others saw too: `platform, gene, value, level, residual`,
            `on_all_platforms`, and for those, `standardized` and its `normal_quantile`.
        curves: `platform, level, expected, error_sd` along the range of levels.
        levels: `gene, level, se, platforms`.
        box_cox: `platform, power, low, high`, a 95% interval.
        residual_correlations: `first, second, correlation`: what the fit leaves of each pair's correlation.
        outliers: See `Result.outliers`.
    """

    sample: str
    residuals: pl.DataFrame
    curves: pl.DataFrame
    levels: pl.DataFrame
    box_cox: pl.DataFrame
    residual_correlations: pl.DataFrame
    outliers: pl.DataFrame


def diagnose(analysis: Analysis, place: int) -> Diagnostics:
    sample, genes = Residuals.of(analysis, place), pl.Series("gene", analysis.stored.genes)
    labels = [channel.label for channel in analysis.design.channels]
    patterns = pl.Series(
        "platforms", [pattern_label(analysis.design.channels, mask) for mask in sample.levels.masks.tolist()]
    )
    levels = pl.DataFrame(
        {
            "gene": genes,
            "level": sample.level,
            "se": sample.levels.se[0],
            "platforms": patterns.gather(sample.levels.pattern[0]),
        }
    )
    intervals = [(labels[one.channel], one.power, one.low, one.high) for one in box_cox(sample)]
    return Diagnostics(
        sample=analysis.stored.samples[place],
        residuals=pl.concat(
            [_residuals(sample, channel, labels[channel], genes) for channel in sample.channels]
        ),
        curves=_curves(sample, labels),
        levels=levels.filter(pl.col("level").is_not_nan()),
        box_cox=pl.DataFrame(
            intervals,
            {"platform": pl.String, "power": pl.Float64, "low": pl.Float64, "high": pl.Float64},
            orient="row",
        ),
        residual_correlations=_residual_correlations(analysis, sample, labels),
        outliers=outlying_genes(analysis, sample, OUTLIER_FDR),
    )


def _residuals(sample: Residuals, channel: int, label: str, genes: pl.Series) -> pl.DataFrame:
    standardized, quantile = np.full((2, len(genes)), np.nan)
    if len(scaled := sample.scaled[channel, sample.complete]) > 1:
        standardized[sample.complete] = (scaled - scaled.mean()) / scaled.std()
        quantile[sample.complete] = ndtri((scaled.argsort().argsort() + 0.5) / len(scaled))
    columns = {"value": sample.values[channel], "level": sample.level, "residual": sample.residual[channel]}
    columns |= {
        "on_all_platforms": sample.complete,
        "standardized": standardized,
        "normal_quantile": quantile,
    }
    table = pl.DataFrame({"platform": label, "gene": genes, **columns}).fill_nan(None)
    return table.filter(sample.seen[channel] & (sample.seen.sum(axis=0) > min(len(sample.channels) - 1, 1)))


def _curves(sample: Residuals, labels: list[str]) -> pl.DataFrame:
    level = np.linspace(np.nanmin(sample.level), np.nanmax(sample.level), 80)[None]
    expected = sample.model.expected(sample.fit, level)[0]
    variance = sample.model.error_variance(sample.fit, level)[0]
    return pl.concat(
        pl.DataFrame(
            {
                "platform": labels[channel],
                "level": level[0],
                "expected": expected[channel],
                "error_sd": np.sqrt(variance[channel]),
            }
        )
        for channel in sample.channels
    )


def _residual_correlations(analysis: Analysis, sample: Residuals, labels: list[str]) -> pl.DataFrame:
    low, high = analysis.design.fit_range or (-np.inf, np.inf)
    reference = sample.values[: analysis.design.n_reference]
    with np.errstate(invalid="ignore"):
        reference = np.nansum(reference, axis=0) / (~np.isnan(reference)).sum(axis=0)
    anchors = sample.complete & (reference >= low) & (reference <= high)
    rows = []
    if sample.allows(Check.RESIDUAL_CORRELATIONS) and anchors.sum() > 3:
        fit, sources = sample.fit, analysis.design.sources
        observed, slope = np.cov(sample.values[:, anchors]), fit.slope[0]
        # A group of -1 picks the zero.
        shared = np.append(np.nan_to_num(fit.estimate[0, fit.positions("shared_variance")]), 0)[
            analysis.design.group
        ]
        signal = observed[0, 0] - fit.estimate[0, fit.positions("variance")[0]] - shared[0]
        for a in sample.channels:
            for b in sample.channels[sample.channels.index(a) + 1 :]:
                implied = slope[a] * slope[b] * (signal + shared[a] * (sources[a] == sources[b]))
                rows.append(
                    (
                        labels[a],
                        labels[b],
                        (observed[a, b] - implied) / np.sqrt(observed[a, a] * observed[b, b]),
                    )
                )
    return pl.DataFrame(
        rows, {"first": pl.String, "second": pl.String, "correlation": pl.Float64}, orient="row"
    )


@dataclass(frozen=True)
class BoxCox:
    channel: int
    power: float
    low: float
    high: float


def box_cox(sample: Residuals) -> list[BoxCox]:
    """The 95% interval of the power that best makes each channel a line in the others' level; 1 is none."""
    intervals = []
    for channel in sample.channels if sample.complete.sum() >= MIN_ANCHORS else ():
        others = np.arange(len(sample.values))[:, None] != channel
        level = sample.only(others & sample.complete).level[sample.complete]
        values = sample.values[channel, sample.complete]
        logs = np.log(values - values.min() + 1)
        logs -= logs.mean()
        powers = np.where(np.abs(_BOX_COX_POWERS) < 1e-9, 1e-9, _BOX_COX_POWERS)[:, None]
        transformed = np.expm1(powers * logs) / powers
        transformed -= transformed.mean(axis=1, keepdims=True)
        centred = level - level.mean()
        squares = (transformed**2).sum(axis=1) - (transformed * centred).sum(axis=1) ** 2 / (centred**2).sum()
        likelihood = -len(level) / 2 * np.log(squares)
        inside = _BOX_COX_POWERS[likelihood >= likelihood.max() - _HALF_CHI_SQUARE_95]
        intervals.append(
            BoxCox(channel, float(_BOX_COX_POWERS[likelihood.argmax()]), float(inside[0]), float(inside[-1]))
        )
    return intervals
