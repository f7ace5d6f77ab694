"""Removing each sample's overall departure from the typical readings of a cohort."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel

# A line through fewer genes would add more error than it removes.
LEAST_GENES = 10


@kernel
def _line(axis: Floats, readings: Floats, typical: Floats) -> tuple[float, float, float]:
    """The means of `axis` and of the departures where both are known, and their slope. NaN if too few are."""
    count = across = up = squares = products = 0.0
    for row in range(len(axis)):
        x, y = axis[row], readings[row] - typical[row]
        known = not np.isnan(x + y)
        x, y = x if known else 0.0, y if known else 0.0
        count += 1.0 if known else 0.0
        across, up, squares, products = across + x, up + y, squares + x * x, products + x * y
    if count < LEAST_GENES:
        return np.nan, np.nan, np.nan
    spread = squares - across * across / count
    slope = (products - across * up / count) / spread if spread > 1e-12 * squares else 0.0
    return across / count, up / count, slope


@kernel
def normalise_samples(
    readings: Floats,
    typical: Floats,
    guide: Floats,
    guide_typical: Floats,
    guide_rows: Integers,
    lowest: float,
    sloped: bool,
) -> tuple[Floats, Floats]:
    """`readings` (samples, rows) less each sample's line in `typical`, and each line's mean height.

    The line is fitted from `lowest` up, to the sample's departure from `typical`, less its departure on the
    `guide` where the two share enough genes. `guide_rows` has each row's place there, or -1. With too few
    genes the height is NaN, and the sample stays as it is.
    """
    axis, guided = np.empty(len(typical)), np.empty(len(typical), np.uint32)
    n_guided = 0
    for row in range(len(typical)):
        axis[row] = typical[row] if typical[row] >= lowest else np.nan
        if guide_rows[row] >= 0 and typical[row] >= lowest:
            guided[n_guided] = row
            n_guided += 1
    guided_axis, guided_readings = np.empty(n_guided), np.empty(n_guided)
    for place in range(n_guided):
        guided_axis[place] = typical[guided[place]]

    normalised, heights = np.empty(readings.shape), np.empty(len(readings))
    for sample in range(len(readings)):
        own, other, out = readings[sample], guide[sample], normalised[sample]
        for place in range(n_guided):
            at = np.uint32(guide_rows[guided[place]])
            guided_readings[place] = own[guided[place]] - (other[at] - guide_typical[at])
        centre, height, slope = _line(guided_axis, guided_readings, guided_axis)
        if np.isnan(height):
            centre, height, slope = _line(axis, own, typical)
        heights[sample], slope = height, slope if sloped else 0.0
        if np.isnan(height):
            centre = height = slope = 0.0
        for row in range(len(own)):
            value, usual = own[row], typical[row]
            out[row] = value - height - slope * ((usual if usual == usual else value) - centre)
    return normalised, heights
