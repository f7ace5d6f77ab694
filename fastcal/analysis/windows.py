"""Statistics of genes of similar intensity, as smooth curves."""

from collections.abc import Callable

import numpy as np

from fastcal.batch import Floats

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
        width = min(max(_LEAST_WINDOW, min(widest, 2 * centre, 2 * (len(genes) - centre))), len(genes))
        start = int(np.clip(centre - width / 2, 0, len(genes) - width))
        window = genes[start : start + int(width)]
        knots.append(axis[window[len(window) // 2]])
        values.append(statistic(*(column[window] for column in columns)))
    return np.asarray(np.interp(axis, knots, values))


def robust_variance(values: Floats) -> float:
    """The variance about zero of a normal with the same 80th percentile of absolute values."""
    return float(np.quantile(np.abs(values), 0.8) / _NORMAL_80TH_OF_ABSOLUTE) ** 2
