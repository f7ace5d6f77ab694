"""Robust lines by Tukey's biweight, and a sample's departures from its line."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.hints import prefetch
from fastcal.kernels.jit import kernel

# The biweight ignores a value this many spreads from the line. It is Tukey's value for 95% efficiency.
BIWEIGHT_REACH = 4.685
# A fixed number, so that no rounding decides when to stop. More move a line by under 0.01.
ROUNDS = 6
# The standard deviation of a normal variable over its mean absolute deviation.
SD_PER_DEVIATION = np.sqrt(np.pi / 2)
# The prior precision of a tilt: none is much beyond 1. It only matters for a handful of values.
TILT_PRECISION = 1.0


@kernel
def biweight_step(
    y: Floats, x: Floats, scale: Floats, shift: float, tilt: float, reach: float
) -> tuple[float, float]:
    """The next line. `scale` is each value's inverse standard deviation, and `reach` is in those units."""
    inverse_reach = 1 / reach
    total = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for at in range(len(y)):
        distance = (y[at] - shift - tilt * x[at]) * scale[at] * inverse_reach
        root_weight = max(1 - distance * distance, 0.0) * scale[at]
        weight = root_weight * root_weight
        total += weight
        sum_x += weight * x[at]
        sum_y += weight * y[at]
        sum_xx += weight * x[at] * x[at]
        sum_xy += weight * x[at] * y[at]
    tilt = (sum_xy - sum_x * sum_y / total) / (sum_xx - sum_x * sum_x / total + TILT_PRECISION)
    return (sum_y - tilt * sum_x) / total, tilt


@kernel
def robust_lines(values: Floats, x: Floats, precision: Floats) -> Floats:
    """Regress each row of `values` on `x`. Gives its shift, tilt, spread, count, and the precision it saw.

    A missing value, or one of precision 0, is left out. A row with none gets a line of NaN.
    """
    lines, work = np.empty((len(values), 5)), np.empty((3, len(x)))
    y, scale, inverse_sd = work[0], work[1], work[2]
    for at in range(len(x)):
        inverse_sd[at] = np.sqrt(precision[at])
    for row in range(len(values)):
        own, count, seen = values[row], 0.0, 0.0
        for at in range(len(x)):
            counts = (abs(own[at]) < np.inf) & (inverse_sd[at] > 0)
            y[at] = own[at] if counts else 0.0
            scale[at] = inverse_sd[at] if counts else 0.0
            count += 1.0 if counts else 0.0
            seen += precision[at] if counts else 0.0
        shift, tilt, spread = 0.0, 0.0, np.inf
        for _ in range(ROUNDS):
            if spread > 0:
                shift, tilt = biweight_step(y, x, scale, shift, tilt, BIWEIGHT_REACH * spread)
            deviation = 0.0
            for at in range(len(x)):
                deviation += abs(y[at] - shift - tilt * x[at]) * scale[at]
            spread = SD_PER_DEVIATION * deviation / count
        line = lines[row]
        line[0], line[1], line[2], line[3], line[4] = shift, tilt, spread, count, seen
    return lines


@kernel
def departures(
    values: Floats,
    genes: Integers,
    typical: Floats,
    baseline: Floats,
    varies: Floats,
    lines: Floats,
    out: Floats,
) -> None:
    """Write `values - typical - line` to each row's gene in `out` (samples, genes), and leave the rest.

    No loading reached a gene that never `varies`, so none is taken off.
    """
    for sample in range(len(values)):
        own, aligned, shift, tilt = values[sample], out[sample], lines[sample, 0], lines[sample, 1]
        for row in range(len(genes)):
            aligned[genes[row]] = own[row] - typical[row] - varies[row] * (shift + tilt * baseline[row])


@kernel
def departures_in_rows(
    values: Floats, rows: Integers, typical: Floats, baseline: Floats, varies: Floats, lines: Floats
) -> Floats:
    """The same for some `rows` alone, as (samples, rows). A row of -1 must have a `typical` of NaN."""
    found = np.empty((len(values), len(rows)))
    for sample in range(len(values)):
        own, out, shift, tilt = values[sample], found[sample], lines[sample, 0], lines[sample, 1]
        for at in range(len(rows)):
            # The rows are scattered, so most of the time is a wait for memory: ask for the next sample's.
            prefetch(own, rows[at] + len(own))
            out[at] = own[rows[at]] - typical[at] - varies[at] * (shift + tilt * baseline[at])
    return found
