"""The terms of the paired test's model, and the change that they give. docs/paired-test.md has both."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.differential.paired.alignment import Aligned
from fastcal.differential.paired.distortion import distortions
from fastcal.differential.paired.mean import Mean
from fastcal.differential.paired.noise import noise_of
from fastcal.differential.paired.windows import WITHIN_ONE_SD
from fastcal.kernels.paired import weighted_change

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


def estimate_terms(aligned: Aligned) -> Terms:
    platforms = aligned.platforms
    noises = [noise_of(one, platforms) for one in platforms]
    change = np.array([one.change for one in platforms])
    noise, df = np.array([one.variance for one in noises]), np.array([one.df for one in noises])
    source = np.unique([one.source for one in platforms], return_inverse=True)[1].astype(np.int64)

    nothing = np.zeros(noise.shape)
    plain = Mean(*weighted_change(change, noise, df, nothing, nothing[0], source))
    changed = np.abs(plain.change) > _CHANGED * np.sqrt(plain.noise)
    distortion = distortions(platforms, noise, plain.change, changed)
    spread = max(np.nanquantile(plain.change**2, WITHIN_ONE_SD) - np.nanmedian(plain.noise), 0.0)
    return Terms(change, noise, df, distortion, source, spread, *_baseline(aligned, spread))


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


def _baseline(aligned: Aligned, spread: float) -> tuple[Floats, float]:
    """The true change of the typical gene of each intensity, which alignment put at 0, and its variance."""
    doubt = _DOUBT_OF_BASELINE**2 * spread
    # True changes bend the typical gene's curve by about as much, so that much of the bend is put back.
    kept = doubt / max(doubt, float(aligned.bend.var()), np.finfo(float).eps)
    # The typical gene and the reference each have a claim to be right. This lies midway, and reaches to both.
    midway = aligned.reference_shift / 2
    return midway + kept * aligned.bend, midway**2 + doubt
