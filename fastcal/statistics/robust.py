"""Statistics of genes of similar intensity, as smooth curves."""

from collections.abc import Callable

import numpy as np

from fastcal.core.chunk import Floats

_KNOTS = 40
_SHARE = 0.1
_LEAST_WINDOW = 200
_NORMAL_80TH_OF_ABSOLUTE = 1.2815515655446004


def running(statistic: Callable[..., float], axis: Floats, *columns: Floats) -> Floats:
    """For every gene, `statistic` of `columns` among the complete genes that lie near it on `axis`."""
    genes = np.flatnonzero(~np.isnan(axis + sum(columns)))
    if not len(genes):
        return np.full(len(axis), np.nan)
    genes = genes[np.argsort(axis[genes], kind="stable")]
    widest = max(_LEAST_WINDOW, _SHARE * len(genes))
    knots, values = [], []
    for centre in np.linspace(0, len(genes), _KNOTS):
        # Windows narrow towards the ends, where noise changes fastest.
        to_end = min(centre, len(genes) - centre)
        width = min(max(_LEAST_WINDOW, min(widest, 2 * to_end)), len(genes))
        start = int(np.clip(centre - width / 2, 0, len(genes) - width))
        window = genes[start : start + int(width)]
        knots.append(axis[window[len(window) // 2]])
        values.append(statistic(*(column[window] for column in columns)))
    return np.asarray(np.interp(axis, knots, values))


def robust_variance(values: Floats) -> float:
    """The variance about zero of a normal with the same 80th percentile of absolute values."""
    return float(np.quantile(np.abs(values), 0.8) / _NORMAL_80TH_OF_ABSOLUTE) ** 2


def mode(values: Floats) -> float:
    """The biweight about the shortest half of the values, which holds until almost half of them differ."""
    ordered, half = np.sort(values), len(values) // 2
    widths = ordered[half:] - ordered[: len(values) - half]
    start = int(widths.argmin())
    return _biweight(values, float(np.median(ordered[start : start + half + 1])), 2 * float(widths[start]))


def robust_fit(basis: Floats, values: Floats) -> Floats:
    """The coefficients of a biweight regression that starts from zero, with the same reach as `mode`."""
    ordered, half = np.sort(values), len(values) // 2
    reach = 2 * float((ordered[half:] - ordered[: len(values) - half]).min())
    coefficients = np.zeros(basis.shape[1])
    for _ in range(10 if reach > 0 else 0):
        weighted = basis.T * np.maximum(1 - ((values - basis @ coefficients) / reach) ** 2, 0) ** 2
        coefficients = np.linalg.lstsq(weighted @ basis, weighted @ values, rcond=1e-10)[0]
    return coefficients


def _biweight(values: Floats, centre: float, reach: float) -> float:
    for _ in range(10 if reach > 0 else 0):
        weights = np.maximum(1 - ((values - centre) / reach) ** 2, 0) ** 2
        centre = float(np.average(values, weights=weights))
    return centre
