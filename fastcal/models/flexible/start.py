"""Where a sample's flexible fit starts: its linear fit, with the terms that each channel may have."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.kernels import curves as term
from fastcal.models.flexible.curves import Grid

# A limit is fitted if the faintest fifth of the reference's genes lacks more values than the rest, by this
# many standard errors. Values lost at random then pass for a limit in about one channel of 700.
_LIMIT_EVIDENCE = 3.0
# In standard deviations of a level seen by all channels. A sum over such steps is exact to five digits for a
# normal posterior, which leaves room for errors that are finer at some levels.
_GRID_STEP = 1.25
# The kernels take 16 points at a time. The most bounds the cost of very precise platforms.
_GRID_MULTIPLE, _GRID_SIZES = 16, (64, 512)
# One reading in this many may lie beyond each end of the grid's span, so that a stray one cannot stretch it.
_STRAY = 5000


@dataclass(frozen=True)
class Lines:
    """A sample's linear fit: each channel's `intercept`, `slope` and `variance`, and each gene's `level`."""

    intercept: Floats
    slope: Floats
    variance: Floats
    level: Floats


@dataclass(frozen=True)
class Penalty:
    """A wide normal that steadies small panels, over the channels' flattened terms and then the prior.

    The fit starts at its `centre`, which is NaN for a term that a channel cannot have.
    """

    centre: Floats
    precision: Floats


def detection_limits(values: Floats) -> Floats:
    """For each channel of (channels, genes), about the level under which its cells are empty, or NaN."""
    genes = np.flatnonzero(np.isfinite(values[0]))
    panel = values.take(genes[np.argsort(values[0, genes], kind="stable")], axis=1)
    limits = np.full(len(values), np.nan)
    for channel in range(1, len(values)):
        reference, own = panel[[0, channel]][:, ~np.isnan(panel[channel])]
        empty, n_faint = np.isinf(own), np.searchsorted(reference, reference[len(own) // 5], "right")
        share = empty.mean()
        # The hypergeometric mean and variance of the number of empty cells among the faint genes.
        expected = n_faint * share
        variance = expected * (1 - share) * (1 - n_faint / len(own))
        if empty[:n_faint].sum() - expected > _LIMIT_EVIDENCE * np.sqrt(variance):
            limits[channel] = reference[empty.sum()]
    return limits


def make_grid(values: Floats, lines: Lines, anchor_levels: Floats) -> Grid:
    """A grid that spans every channel's readings, with a tenth to spare at each end."""
    readings = ((values - lines.intercept[:, None]) / lines.slope[:, None]).ravel()
    readings = readings.compress(np.isfinite(readings))
    n_stray = len(readings) // _STRAY
    # NumPy finds one rank at a time faster than two at once.
    low, high = (np.partition(readings, rank)[rank] for rank in (n_stray, -1 - n_stray))
    margin, span = 0.1 * (high - low), 1.2 * (high - low)
    step = _GRID_STEP / np.sqrt((lines.slope**2 / lines.variance).sum())
    size = float(np.clip(_GRID_MULTIPLE * np.ceil(span / step / _GRID_MULTIPLE), *_GRID_SIZES))
    return Grid(low - margin, span / (size - 1), size, *_quantiles(anchor_levels, 0.02, 0.5, 0.98))


def curve_penalty(anchors: Floats, levels: Floats, lines: Lines, limits: Floats, counts: Booleans) -> Penalty:
    """For `anchors` (channels, genes) and their linear `levels`. `counts` marks channels of counts."""
    lowest = [_quantiles(own[np.isfinite(own)], 0.02)[0] for own in anchors]
    centres_and_spreads = {
        term.INTERCEPT: (lines.intercept, np.inf),
        term.SLOPE: (lines.slope, np.inf),
        term.FLOOR: (np.array(lowest) - 0.5, 4),
        term.LOG_SCALE: (np.log(0.7 * np.sqrt(lines.variance)), 2),
        term.TREND: (0, 0.7 / levels.std()),
        term.WILD: (-3, 1.5),
        term.DEAD: (-4, 1.5),
        term.LIMIT: (limits, 4),
        term.LIMIT_LOG_WIDTH: (0, 1),
        term.LOST: (-4, 2),
    }
    centre, spread = np.empty((2, len(limits), term.PER_CHANNEL))
    for place, (own_centre, own_spread) in centres_and_spreads.items():
        centre[:, place], spread[:, place] = own_centre, own_spread

    limited = ~np.isnan(limits)
    centre[~limited, term.LIMIT :] = np.nan
    # Counts have no background. They only level off at a single read, where they also begin to be zero.
    centre[counts & ~limited, term.FLOOR] = centre[0, term.FLOOR] = np.nan
    centre[np.isnan(centre[:, term.FLOOR]) | limited, term.DEAD] = np.nan
    prior = prior_penalty(levels, 2)
    return Penalty(np.append(centre, prior.centre), np.append(spread**-2.0, prior.precision))


def prior_penalty(levels: Floats, log_width_spread: float) -> Penalty:
    """For the prior's mode and log widths. A t of 0.8 standard deviations has about a normal's quartiles."""
    log_width = np.log(0.8 * levels.std())
    spread = np.array([3 * levels.std(), log_width_spread, log_width_spread])
    return Penalty(np.array([*_quantiles(levels, 0.5), log_width, log_width]), spread**-2.0)


def _quantiles(values: Floats, *shares: float) -> list[float]:
    """Without interpolation, at a tenth of the cost of NumPy's."""
    ordered = np.sort(values)
    return [float(ordered[int(share * len(ordered))]) for share in shares]
