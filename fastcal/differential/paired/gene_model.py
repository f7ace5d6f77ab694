"""The paired test of a model that knows each gene's noise: are these two samples noisier than the cohort?"""

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats
from fastcal.differential.paired.differences import SAME
from fastcal.differential.paired.mean import Mean
from fastcal.differential.paired.tails import fit_tails
from fastcal.differential.paired.windows import MIN_GENES
from fastcal.differential.table import Tested, Thresholds
from fastcal.differential.two_samples import Contrast, comparable_readings
from fastcal.kernels.paired import weighted_change
from fastcal.models.interface import GeneTerms

# A gene's dispersion may have any tails that leave it a mean.
_LEAST_DF = 2


def gene_model_test(model: GeneTerms, chunk: Chunk, fit: Fit, thresholds: Thresholds) -> Tested:
    kept = comparable_readings(model, chunk, prefer_common=True)
    dispersion, df = _dispersion(_mean_of_sources(model, chunk, fit, kept))
    return Contrast.of(model, chunk, fit, kept).tested(thresholds, dispersion, df)


def _mean_of_sources(model: GeneTerms, chunk: Chunk, fit: Fit, kept: Booleans) -> Mean:
    """From each independent source's own difference, with the noise that it has in the cohort."""
    numbers = model.design.source_numbers
    sources = np.unique(numbers).astype(np.int64)
    alone = [model.unshrunken(chunk.only(kept & (numbers == one)[:, None]), fit) for one in sources]
    change = np.array([found.level[0] - found.level[1] for found in alone])
    noise = np.array([found.variance.sum(axis=0) for found in alone])
    # The cohort's noise already includes distortion. Its degrees of freedom play no part in Q.
    df, distortion = np.full(noise.shape, np.inf), np.zeros(noise.shape)
    return Mean(*weighted_change(change, noise, df, distortion, distortion[0], sources))


def _dispersion(mean: Mean) -> tuple[Floats | float, Floats | float]:
    shown = (mean.squares_df > 0) & (mean.squares > SAME)
    if shown.sum() < MIN_GENES:
        return 1.0, np.inf
    df = mean.squares_df[shown]
    prior, prior_df = fit_tails(mean.squares[shown] / df, df, _LEAST_DF)
    # Close agreement may come from the platform that weighs least, so the mean dispersion is at least 1.
    return mean.dispersion(max(prior, (prior_df - 2) / prior_df), prior_df)
