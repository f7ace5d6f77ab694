"""Locations and lines that hold while many of the values are something else."""

from statistics import median

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.kernels.lines import biweight_step

# A line starts through the modes of this many bins, and so survives changes in a few of them.
_BINS = 10
# The mode of fewer values is too rough.
_LEAST_BIN = 20
# A fixed number, so that no rounding decides when to stop.
_BIWEIGHT_STEPS = 10
_NORMAL_80TH_OF_ABSOLUTE = 1.2815515655446004


def robust_variance(values: Floats) -> float:
    """The variance about zero of a normal with the same 80th percentile of absolute values."""
    return float(np.quantile(np.abs(values), 0.8) / _NORMAL_80TH_OF_ABSOLUTE) ** 2


def mode(values: Floats) -> float:
    """The biweight about the shortest half of the values, which holds until almost half of them differ."""
    centre, width = _shortest_half(values)
    return _biweight(values, np.zeros(len(values)), np.ones(len(values)), (centre, 0.0), 2 * width)[0]


def modal_line(y: Floats, x: Floats, precision: Floats) -> tuple[float, float]:
    """The shift and tilt of the line on which most values lie, even if none of the highest `x` does."""
    tilt = 0.0
    if (count := min(len(y) // _LEAST_BIN, _BINS)) >= 3:
        bins = np.array_split(np.argsort(x, kind="stable"), count)
        across, up = np.array([(x[some[len(some) // 2]], _shortest_half(y[some])[0]) for some in bins]).T
        tilt = _repeated_median_slope(across, up) if np.ptp(across) > 0 else 0.0
    shift, scale = _shortest_half(y - tilt * x)[0], np.sqrt(precision)
    # About the line itself, since precise values may lie well off a start that is good enough for the rest.
    reach = 4 * float(np.median(np.abs(y - shift - tilt * x) * scale))
    return _biweight(y, x, scale, (shift, tilt), reach)


def _shortest_half(values: Floats) -> tuple[float, float]:
    """Its median and its width."""
    ordered, half = np.sort(values), len(values) // 2
    widths = ordered[half:] - ordered[: len(values) - half]
    start = int(widths.argmin())
    return float(ordered[start + half // 2] + ordered[start + (half + 1) // 2]) / 2, float(widths[start])


def _biweight(
    y: Floats, x: Floats, scale: Floats, line: tuple[float, float], reach: float
) -> tuple[float, float]:
    for _ in range(_BIWEIGHT_STEPS if reach > 0 else 0):
        line = biweight_step(y, x, scale, *line, reach)
    return line


def _repeated_median_slope(across: Floats, up: Floats) -> float:
    """Siegel's slope. `scipy.stats` has it too, but takes longer to import than a small test takes to run."""
    slopes = [(up - y)[across != x] / (across - x)[across != x] for x, y in zip(across, up, strict=True)]
    return float(median(median(from_one.tolist()) for from_one in slopes))
