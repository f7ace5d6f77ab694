"""The formulas of the paired test, as docs/paired-test.md writes them."""

import numpy as np
from scipy import optimize, stats
from scipy.special import gammaln

from fastcal.core.chunk import Floats, Integers


def weighted_change(
    y: Floats, v: Floats, nu: Floats, omega: Floats, size: float, source: Integers
) -> tuple[float, ...]:
    """One gene's mean, V, its degrees of freedom, Ω, Q and q, from the platforms that saw it."""
    together = source[:, None] == source[None, :]
    precision = 1 / (v + omega * size**2) / together.sum(axis=1)
    w = precision / precision.sum()
    mean = w @ y
    noisy, distorted = w * np.sqrt(v), w * np.sqrt(omega)
    parts = noisy * (together @ noisy)
    satterthwaite = parts.sum() ** 2 / (parts**2 / nu).sum()
    squares, q = precision @ (y - mean) ** 2, len(set(source)) - 1
    return tuple(map(float, (mean, parts.sum(), satterthwaite, distorted @ together @ distorted, squares, q)))


def paired_estimate(
    y: Floats, v: Floats, nu: Floats, omega: Floats, source: Integers, tau2: float, b: float, big_b: float
) -> tuple[float, float, float]:
    """One gene's change, standard error and p-value of no change. The arrays are (platforms,)."""
    mean, noise, df, _, squares, q = weighted_change(y, v, nu, omega, 0, source)
    size = np.sqrt(mean**2 + tau2)
    sized_mean, sized_noise, _, distortion, _, _ = weighted_change(y, v, nu, omega, size, source)
    change = sized_mean + b
    se = np.sqrt(sized_noise + distortion * change**2 + big_b)
    tested = np.median([0, mean + b, change])
    phi = (df + squares) / (df + q)
    return change, se, 2 * stats.t.sf(abs(tested) / np.sqrt(phi * noise + big_b), df + q)


def window_quantiles(values: Floats, starts: Integers, stops: Integers, share: float) -> Floats:
    windows = (np.sort(values[start:stop]) for start, stop in zip(starts, stops, strict=True))
    return np.array([window[int(share * (len(window) - 1) + 0.5)] for window in windows])


def window_biweights(
    values: Floats, starts: Integers, stops: Integers, medians: Floats, reaches: Floats, steps: int
) -> Floats:
    centres = []
    for start, stop, centre, reach in zip(starts, stops, medians, reaches, strict=True):
        window = values[start:stop]
        for _ in range(steps if reach > 0 else 0):
            centre = np.average(window, weights=np.maximum(1 - ((window - centre) / reach) ** 2, 0) ** 2)
        centres.append(centre)
    return np.array(centres)


def scaled_f_fit(ratios: Floats, df: Floats, prior_df: float) -> tuple[float, float]:
    def misfit(log_scale: float) -> float:
        return float(-stats.f.logpdf(ratios, df, prior_df, scale=np.exp(log_scale)).sum())

    best = optimize.minimize_scalar(misfit)
    left_out = df / 2 * np.log(df) + (df / 2 - 1) * np.log(ratios) - gammaln(df / 2)
    return float(np.exp(best.x)), float(-best.fun - left_out.sum())
