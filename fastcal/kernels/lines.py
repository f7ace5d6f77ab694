"""Each sample's line on the typical profile, and its departures from that line."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.jit import kernel

# Tukey's biweight ignores a gene this many spreads from the line. It is his value for 95% efficiency.
BIWEIGHT_REACH = 4.685
# A fixed number, so that no rounding decides when to stop. More move a line by under 0.01.
FIRST_ROUNDS = 5
# The standard deviation of a normal variable over its mean absolute deviation.
SD_PER_DEVIATION = np.sqrt(np.pi / 2)


@kernel
def robust_lines(
    values: Floats, typical: Floats, height: Floats, precision: Floats, first: Integers
) -> Floats:
    """Regress each sample's `values - typical` on `height`. Returns its loading, tilt, spread and gene count.

    `values` is (samples, rows), and the next three (rows,). A gene of precision 0 is left out. The line is
    found on the rows `first`, and then improved once on all of them.
    """
    lines, inverse_sd = np.empty((len(values), 4)), np.sqrt(precision)
    departure, scale = np.empty(len(typical)), np.empty(len(typical))
    few_departures, few_scales, few_heights = np.empty(len(first)), np.empty(len(first)), np.empty(len(first))
    for sample in range(len(values)):
        own, count, few = values[sample], 0.0, 0.0
        for row in range(len(typical)):
            counts = (abs(own[row]) < np.inf) & (inverse_sd[row] > 0)
            departure[row] = own[row] - typical[row] if counts else 0.0
            scale[row] = inverse_sd[row] if counts else 0.0
            count += 1.0 if counts else 0.0
        for place, row in enumerate(first):
            few_departures[place], few_scales[place], few_heights[place] = (
                departure[row],
                scale[row],
                height[row],
            )
            few += scale[row] > 0
        line = 0.0, 0.0, np.inf
        for _ in range(FIRST_ROUNDS):
            # A sample that lacks most of those rows is fitted on all that it has.
            if 2 * few > len(first):
                line = _improved(few_departures, few_scales, few_heights, few, line)
            else:
                line = _improved(departure, scale, height, count, line)
        lines[sample, 0], lines[sample, 1], lines[sample, 2] = _improved(
            departure, scale, height, count, line
        )
        lines[sample, 3] = count
    return lines


@kernel
def _improved(
    departure: Floats, scale: Floats, height: Floats, count: float, line: tuple[float, float, float]
) -> tuple[float, float, float]:
    loading, tilt, spread = line
    if spread > 0:
        loading, tilt = _reweighted_line(departure, scale, height, loading, tilt, spread)
    return (
        loading,
        tilt,
        SD_PER_DEVIATION * _absolute_deviation(departure, scale, height, loading, tilt) / count,
    )


@kernel
def _reweighted_line(
    departure: Floats, scale: Floats, height: Floats, loading: float, tilt: float, spread: float
) -> tuple[float, float]:
    inverse_reach = 1 / (BIWEIGHT_REACH * spread)
    total = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for row in range(len(departure)):
        x, y = height[row], departure[row]
        distance = (y - loading - tilt * x) * scale[row] * inverse_reach
        root_weight = max(1 - distance * distance, 0.0) * scale[row]
        weight = root_weight * root_weight
        total += weight
        sum_x += weight * x
        sum_y += weight * y
        sum_xx += weight * x * x
        sum_xy += weight * x * y
    variation = sum_xx - sum_x * sum_x / total
    tilt = (sum_xy - sum_x * sum_y / total) / variation if variation > 1e-9 * sum_xx else 0.0
    return (sum_y - tilt * sum_x) / total, tilt


@kernel
def _absolute_deviation(
    departure: Floats, scale: Floats, height: Floats, loading: float, tilt: float
) -> float:
    total = 0.0
    for row in range(len(departure)):
        total += abs(departure[row] - loading - tilt * height[row]) * scale[row]
    return total


@kernel
def departures(
    values: Floats,
    genes: Integers,
    typical: Floats,
    height: Floats,
    varies: Booleans,
    lines: Floats,
    out: Floats,
) -> None:
    """Write `values - typical - line` to each row's gene in `out` (samples, genes), and NaN elsewhere.

    No loading reached a gene that never `varies`, so none is taken off.
    """
    for sample in range(len(values)):
        own, aligned, loading, tilt = values[sample], out[sample], lines[sample, 0], lines[sample, 1]
        aligned[:] = np.nan
        for row in range(len(genes)):
            line = loading + tilt * height[row] if varies[row] else 0.0
            aligned[genes[row]] = own[row] - typical[row] - line
