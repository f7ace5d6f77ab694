"""The paired test of two samples: each platform's own difference, in which a gene's effect cancels.

`differences.py` takes and aligns the differences, `errors.py` estimates their errors, and this module
combines them. docs/paired-test.md has the model and its symbols.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Integers
from fastcal.core.errors import InputError
from fastcal.core.notes import log
from fastcal.differential.paired.differences import (
    SAME,
    Aligned,
    Difference,
    align,
    difference_on,
    undetected,
)
from fastcal.differential.paired.errors import LEAST_DF, distortions, fit_tails, noise_of
from fastcal.differential.table import Tested, Thresholds, comparison_table, detection_reasons, t_test
from fastcal.differential.two_samples import Contrast, Pair, comparable_readings, mean_of_two
from fastcal.engine.analysis import Analysis
from fastcal.kernels.paired import weighted_change
from fastcal.models.interface import GeneTerms
from fastcal.statistics.windows import MIN_GENES, WITHIN_ONE_SD

# A factor of 1.4, which is more than well-normalised samples differ by.
_LARGE_SHIFT = 0.5
# Beyond this many standard errors, a gene's change is mostly signal and can show distortion.
_CHANGED = 3
# Where most genes change, "no change" depends on the normalisation. Between MAQC's samples, the typical
# gene and the total of the reads put it apart by one to two tenths of the spread of the changes.
_DOUBT_OF_BASELINE = 0.1


@dataclass(frozen=True)
class Terms:
    """All on the reference's scale, with the symbols of docs/paired-test.md.

    change, noise, df, distortion: (platforms, genes), y, v, nu and omega.
    source: (platforms,), equal for platforms that share their errors.
    spread: τ², the variance of the bulk of the true changes.
    baseline, baseline_variance: b (genes,), the change of a typical gene, and its variance B.
    """

    change: Floats
    noise: Floats
    df: Floats
    distortion: Floats
    source: Integers
    spread: float
    baseline: Floats
    baseline_variance: float


@dataclass(frozen=True)
class PairedEstimate:
    """Each is (genes,).

    change, se: the size of the change, with an error that includes distortion.
    tested, null_se, df: where the true change is the threshold, `tested` lies about it as t.
    """

    change: Floats
    se: Floats
    tested: Floats
    null_se: Floats
    df: Floats


class Mean(NamedTuple):
    """The platforms' weighted mean of a gene's change: the rows of `weighted_change`. Each is (genes,).

    noise, df, distortion: V, its degrees of freedom, and Ω.
    squares, squares_df: Cochran's Q, and one less than the number of independent platforms.
    """

    change: Floats
    noise: Floats
    df: Floats
    distortion: Floats
    squares: Floats
    squares_df: Floats

    def variance_at(self, size: Floats | float) -> Floats:
        return self.noise + self.distortion * size**2

    def dispersion(self, prior: float, prior_df: Floats | float) -> tuple[Floats, Floats]:
        """What to multiply the variance by, now that the scatter is seen, and its degrees of freedom."""
        df = prior_df + self.squares_df
        return (prior_df * prior + self.squares) / df, df


def compare_paired(analysis: Analysis, pair: Pair, thresholds: Thresholds) -> pa.Table:
    if terms := analysis.model.gene_terms:
        tested = _with_gene_terms(terms, *analysis.measured(pair), thresholds)
        return comparison_table(analysis.stored.genes, tested, thresholds.fdr)
    differences, at_limit = _differences(analysis, pair)
    if not differences:
        raise InputError(
            f"The paired test needs a platform with {MIN_GENES} genes in both samples. Use `test='z'`."
        )
    aligned = align(list(differences.values()), differences.get(analysis.reference))
    if abs(aligned.reference_shift) > _LARGE_SHIFT:
        log.warning(
            f"A typical gene changes by {aligned.reference_shift:+.2f} log2 on {analysis.reference}, which "
            "may be loading. Half of that is in every fold change and standard error; check its "
            "normalisation (`housekeeping=`)."
        )
    estimate = paired_estimate(_estimate_terms(aligned), float(np.log2(thresholds.min_fold_change)))
    statistic, p_value = t_test(estimate.tested, estimate.null_se, estimate.df, thresholds.min_fold_change)
    (level,) = analysis.stored.matrices(pair, ["level"], threads=1)
    detected = ~np.isnan(level) & ~(at_limit & np.isnan(estimate.change))
    tested = Tested(
        estimate.change, estimate.se, statistic, p_value, mean_of_two(*level), detection_reasons(*detected)
    )
    return comparison_table(analysis.stored.genes, tested, thresholds.fdr)


def _differences(analysis: Analysis, pair: Pair) -> tuple[dict[str, Difference], Booleans]:
    """The platforms that can take part, and the genes that lie at the detection limit of any."""
    chunk, fit = analysis.measured(pair)
    measured, slopes = ~np.isnan(chunk.aligned()), fit.slope.mean(axis=0)
    differences, at_limit = {}, np.zeros(chunk.layout.n_genes, np.bool_)
    for name in analysis.platforms:
        channels = analysis.channels_of(name) & ~np.isnan(slopes)
        seen = np.asarray(measured[:, channels].all(axis=0).any(axis=0))
        if seen.sum() < MIN_GENES:
            continue
        source = analysis.design.sources[channels.argmax()]
        one = difference_on(analysis.dataset.platforms[name], source, pair, slopes[channels].mean(), seen)
        left_out = undetected(one)
        at_limit |= left_out
        one = replace(one, change=np.where(left_out, np.nan, one.change))
        if one.seen.sum() < MIN_GENES:
            continue
        if np.nanstd(one.change) < SAME:
            raise InputError(
                f"The two samples are copies of each other on {name}, so their noise cannot be "
                "estimated. Check the table and the sample sheet."
            )
        differences[name] = one
    return differences, at_limit


def _estimate_terms(aligned: Aligned) -> Terms:
    platforms = aligned.platforms
    change = np.array([one.change for one in platforms])
    noise, df = np.stack([noise_of(one, platforms) for one in platforms], axis=1)
    source = np.unique([one.source for one in platforms], return_inverse=True)[1].astype(np.int64)

    plain = _plain_mean(change, noise, df, source)
    changed = np.abs(plain.change) > _CHANGED * np.sqrt(plain.noise)
    distortion = distortions(platforms, noise, plain.change, changed)
    spread = max(np.nanquantile(plain.change**2, WITHIN_ONE_SD) - np.nanmedian(plain.noise), 0.0)

    doubt = _DOUBT_OF_BASELINE**2 * spread
    # True changes bend the typical gene's curve by about as much, so that much of the bend is put back.
    kept = doubt / max(doubt, float(aligned.bend.var()), np.finfo(float).eps)
    # The typical gene and the reference each have a claim to be right. This lies midway, and reaches to both.
    midway = aligned.reference_shift / 2
    baseline = midway + kept * aligned.bend
    return Terms(change, noise, df, distortion, source, spread, baseline, midway**2 + doubt)


def paired_estimate(terms: Terms, threshold: float) -> PairedEstimate:
    """The size of each change, and its test against a `threshold` in log2."""
    # A probe also reads transcripts other than its gene's, and those change by a typical amount.
    sized = _mean(terms, np.sqrt(_mean(terms, 0.0).change ** 2 + terms.spread))
    null = _mean(terms, threshold)
    # One platform's outlier moves the mean too, and gives itself away by its distance from the others.
    dispersion, df = null.dispersion(1.0, null.df)
    change = sized.change + terms.baseline
    return PairedEstimate(
        change=change,
        se=np.sqrt(sized.variance_at(change) + terms.baseline_variance),
        # A gene is not called for more of a change than is reported, nor for the opposite one.
        tested=np.clip(null.change + terms.baseline, np.minimum(change, 0), np.maximum(change, 0)),
        null_se=np.sqrt(dispersion * null.variance_at(threshold) + terms.baseline_variance),
        df=df,
    )


def _mean(terms: Terms, size: Floats | float) -> Mean:
    """With the weights that suit a change of this size."""
    sizes = np.full(terms.change.shape[1], size)
    return Mean(*weighted_change(terms.change, terms.noise, terms.df, terms.distortion, sizes, terms.source))


def _plain_mean(change: Floats, noise: Floats, df: Floats, source: Integers) -> Mean:
    """Weighted by noise alone."""
    nothing = np.zeros(noise.shape)
    return Mean(*weighted_change(change, noise, df, nothing, nothing[0], source))


def _with_gene_terms(model: GeneTerms, chunk: Chunk, fit: Fit, thresholds: Thresholds) -> Tested:
    """A model that knows each gene's noise leaves one question: are these two noisier than the cohort?"""
    kept, numbers = comparable_readings(model, chunk, prefer_common=True), model.design.source_numbers
    contrast, sources = Contrast.of(model, chunk, fit, kept), np.unique(numbers).astype(np.int64)
    alone = [model.unshrunken(chunk.only(kept & (numbers == one)[:, None]), fit) for one in sources]
    change = np.array([found.level[0] - found.level[1] for found in alone])
    noise = np.array([found.variance.sum(axis=0) for found in alone])
    # The cohort's noise already includes distortion. Its degrees of freedom play no part in Q.
    mean = _plain_mean(change, noise, np.full(noise.shape, np.inf), sources)

    shown = (mean.squares_df > 0) & (mean.squares > SAME)
    if shown.sum() < MIN_GENES:
        return contrast.tested(thresholds)
    prior, prior_df = fit_tails(
        mean.squares[shown] / mean.squares_df[shown], mean.squares_df[shown], LEAST_DF
    )
    # Close agreement may come from the platform that weighs least, so the mean dispersion is at least 1.
    return contrast.tested(thresholds, *mean.dispersion(max(prior, (prior_df - 2) / prior_df), prior_df))
