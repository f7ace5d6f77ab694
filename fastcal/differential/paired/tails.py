"""Noise that follows t, and how heavy its tails are."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.differential.paired.differences import SAME
from fastcal.differential.paired.windows import Windows
from fastcal.kernels.paired import scaled_f_fit

# The prior on 1 / df is even, from a normal distribution up to the heaviest tails allowed. It is summed at
# these shares of that range.
_GRID = np.arange(0.02, 1, 0.04)


@dataclass(frozen=True)
class Noise:
    """An unchanged gene's difference over the root of `variance` follows t with `df`. Both are (genes,)."""

    variance: Floats
    df: Floats


def fit_tails(ratios: Floats, df: Floats, least_df: float) -> tuple[float, float]:
    """The scale and second degrees of freedom of the F distribution that variance ratios follow."""
    # An exact zero comes from rounding, and would pull the scale down to it.
    ratios, df = ratios[ratios > SAME], df[ratios > SAME]
    inverses = _GRID / least_df
    likelihoods = np.array([scaled_f_fit(ratios, df, 1 / inverse)[1] for inverse in inverses])
    prior_df = 1 / float(np.average(inverses, weights=np.exp(likelihoods - likelihoods.max())))
    return scaled_f_fit(ratios, df, prior_df)[0], prior_df


def with_doubt_of_curve(df: Floats | float, windows: Windows) -> Floats:
    """A spread from n genes is as good as a variance with n / 2 degrees of freedom."""
    return 1 / (1 / df + 2 / windows.curve(windows.sizes))
