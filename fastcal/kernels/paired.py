"""The loops of the paired test. A window is the genes from its start up to its stop."""

import math

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel
from fastcal.kernels.lines import biweight_step

# Enough for both iterations below to settle, since both start near their answers.
STEPS = 12
# Newton's method squares its error, so after a step this small the next would be about 1e-8.
_SETTLED = 1e-4


@kernel
def window_quantiles(
    values: Floats, order: Integers, starts: Integers, stops: Integers, share: float
) -> Floats:
    """In each window, the value that has `share` of the others below it. `order` sorts all the values."""
    quantiles = np.empty(len(starts))
    for window in range(len(starts)):
        start, stop = starts[window], stops[window]
        wanted, passed = int(share * (stop - start - 1) + 0.5), 0
        for gene in order:
            passed += (start <= gene) & (gene < stop)
            if passed > wanted:
                quantiles[window] = values[gene]
                break
    return quantiles


@kernel
def window_biweights(
    values: Floats, starts: Integers, stops: Integers, medians: Floats, reaches: Floats
) -> Floats:
    """In each window, Tukey's biweight: a mean whose weights fall to zero at `reach` from it."""
    centres, flat, equal = np.empty(len(starts)), np.zeros(len(values)), np.ones(len(values))
    for window in range(len(starts)):
        own, centre, reach = values[starts[window] : stops[window]], medians[window], reaches[window]
        for _ in range(STEPS if reach > 0 else 0):
            centre, _ = biweight_step(own, flat[: len(own)], equal[: len(own)], centre, 0.0, reach)
        centres[window] = centre
    return centres


@kernel
def scaled_f_fit(ratios: Floats, df: Floats, prior_df: float) -> tuple[float, float]:
    """The scale at which `ratios / scale` best follow F(df, prior_df), and the log likelihood there.

    Terms that depend on neither the scale nor `prior_df` are left out.
    """
    scale = 1.0
    for _ in range(STEPS):
        slope, curvature = 0.0, 0.0
        for gene in range(len(ratios)):
            share = df[gene] * ratios[gene] / (df[gene] * ratios[gene] + prior_df * scale)
            slope += (prior_df + df[gene]) * share - df[gene]
            curvature += (prior_df + df[gene]) * share * (1 - share)
        # Newton's step in the logarithm, which would overshoot from far away.
        step = min(max(slope / curvature, -1.0), 1.0)
        scale *= math.exp(step)
        if abs(step) < _SETTLED:
            break
    likelihood, last_df, constant = 0.0, -1.0, 0.0
    for gene in range(len(ratios)):
        if df[gene] != last_df:
            last_df = df[gene]
            constant = math.lgamma((last_df + prior_df) / 2) - math.lgamma(prior_df / 2)
            constant -= last_df / 2 * math.log(prior_df * scale)
        likelihood += constant - (last_df + prior_df) / 2 * math.log1p(
            last_df * ratios[gene] / (prior_df * scale)
        )
    return scale, likelihood


@kernel
def weighted_change(
    change: Floats, noise: Floats, df: Floats, distortion: Floats, size: Floats, source: Integers
) -> Floats:
    """Combine (platforms, genes) with the weights that suit a change of `size` (genes,).

    Platforms of one `source` err together. Returns (6, genes): the change, its noise, the degrees of
    freedom of that, its distortion, Cochran's Q among the platforms, and the degrees of freedom of Q.
    """
    n_platforms, n_genes = change.shape
    combined = np.empty((6, n_genes))
    weights = np.empty(n_platforms)
    for gene in range(n_genes):
        total, mean, n_sources = 0.0, 0.0, 0.0
        for k in range(n_platforms):
            weights[k] = 0.0
            if not math.isnan(change[k, gene]):
                members = 0
                for other in range(n_platforms):
                    members += source[other] == source[k] and not math.isnan(change[other, gene])
                weights[k] = 1 / (members * (noise[k, gene] + distortion[k, gene] * size[gene] ** 2))
                total += weights[k]
                mean += weights[k] * change[k, gene]
                n_sources += 1 / members
        mean /= total
        variance, doubt, distorted, squares = 0.0, 0.0, 0.0, 0.0
        for k in range(n_platforms):
            if weights[k] > 0:
                squares += weights[k] * (change[k, gene] - mean) ** 2
                part = 0.0
                for other in range(n_platforms):
                    if weights[other] > 0 and source[other] == source[k]:
                        both = weights[k] * weights[other]
                        part += both * math.sqrt(noise[k, gene] * noise[other, gene])
                        distorted += both * math.sqrt(distortion[k, gene] * distortion[other, gene])
                variance += part
                doubt += part**2 / df[k, gene]
        combined[0, gene], combined[1, gene] = mean, variance / total**2
        combined[2, gene], combined[3, gene] = variance**2 / doubt, distorted / total**2
        combined[4, gene], combined[5, gene] = squares, max(n_sources - 1, 0.0)
    return combined
