"""Which genes and samples deserve less trust."""

import numpy as np

from fastcal.core.calibration import GeneFlag
from fastcal.core.chunk import Booleans, Fit, Flag, Floats, Integers
from fastcal.models.cohort.estimate import Estimate
from fastcal.models.cohort.lines import Profile
from fastcal.models.cohort.links import MIN_SHARED

# Losing a tenth of the values from the low end moves their mean by a fifth of a standard deviation.
_DROPOUT_SHARE = 0.1
# The share of genes that may be flagged for dropouts when values go missing at random.
_BY_CHANCE = 0.01
# Twice the cohort's standard deviation. Of the 258 columns of two public cohorts, one is beyond it.
_NOISY = 4.0


def gene_flags(estimate: Estimate, n_measured: Floats, chance_of_absence: Floats) -> Integers:
    """(genes, channels). `n_measured` is the number of samples that each channel has."""
    present = estimate.n_samples > 0
    has_slope = (estimate.n_shared >= MIN_SHARED) & (estimate.n_shared[:, :1] >= MIN_SHARED)
    remarks = {
        GeneFlag.UNRELIABLE: estimate.is_unreliable,
        GeneFlag.CONSTANT: estimate.is_constant,
        GeneFlag.FEW_SAMPLES: estimate.n_samples < MIN_SHARED,
        GeneFlag.DROPOUTS: _drops_out(estimate.n_samples, n_measured, chance_of_absence),
        GeneFlag.UNLINKED: estimate.is_unlinked,
        GeneFlag.ASSUMED_SLOPE: ~has_slope & (np.arange(present.shape[1]) > 0),
        GeneFlag.NO_HEIGHT: np.isnan(estimate.genes.mean)[:, None],
    }
    return np.asarray(sum(int(flag) * (holds & present) for flag, holds in remarks.items()))


def sample_flags(fit: Fit, profile: Profile, *, is_new: bool) -> Integers:
    """(samples,). `is_new` says that the samples had no part in the profile."""
    is_unlike = (fit.named("spread") > profile.spread_limit) | (
        np.abs(fit.named("tilt")) > profile.tilt_limit
    )
    remarks = {
        Flag.NEGATIVE_SLOPE: fit.slope < 0,
        Flag.NOISY: fit.named("noise_scale") > _NOISY,
        Flag.UNLIKE_COHORT: is_unlike & is_new,
    }
    return np.asarray(sum(int(flag) * holds.any(axis=1) for flag, holds in remarks.items()))


def _drops_out(n_seen: Floats, n_measured: Floats, chance: Floats) -> Booleans:
    n_missing = n_measured - n_seen
    most = np.array([_most_by_chance(int(n), rate) for n, rate in zip(n_measured, chance, strict=True)])
    return np.asarray((n_missing > most) & (n_missing / n_measured - chance > _DROPOUT_SHARE))


def _most_by_chance(n_samples: int, rate: float) -> int:
    """A quantile of the binomial distribution. SciPy's would add a tenth to a small run's time, to import."""
    if not 0 < rate < 1:
        return round(n_samples * rate)
    counts = np.arange(n_samples)
    log_steps = np.log((n_samples - counts) / (counts + 1) * rate / (1 - rate))
    chances = np.exp(n_samples * np.log1p(-rate) + np.append(0, log_steps.cumsum()))
    return int(np.searchsorted(chances.cumsum(), 1 - _BY_CHANCE))
