"""The group test's steps. Readings are (samples, channels, genes), and levels (samples, genes)."""

import numpy as np

from fastcal.reference.calculus import Array


def tally_readings(readings: Array, side: Array) -> tuple[Array, Array, Array, Array]:
    seen = np.array([np.isfinite(readings[side == one]).sum(axis=0) for one in (0, 1)])
    totals = np.array([np.nansum(readings[side == one], axis=0) for one in (0, 1)])
    pairs, lower = readings[:, :, None] - readings[:, None, :], np.tri(readings.shape[1], k=-1)[:, :, None]
    return seen, totals, np.isfinite(pairs).sum(axis=0) * lower, np.nansum(pairs, axis=0) * lower


def recombine(readings: Array, side: Array, weights: Array, offsets: Array) -> Array:
    total = (weights * np.isfinite(readings)).sum(axis=1)
    return np.asarray(
        np.nansum(weights * (readings - offsets[side]), axis=1) / np.where(total > 0, total, np.nan)
    )


def project(levels: Array, centre: Array, basis: Array) -> tuple[Array, Array]:
    centred = np.nan_to_num(levels - centre)
    return np.vstack([basis.T @ centred, (centred**2).sum(axis=0)]), np.packbits(
        np.isnan(levels), axis=0, bitorder="little"
    )


def solve_genes(levels: Array, design: Array) -> Array:
    """Per gene: the last coefficient, its unscaled standard error, the residual squares and their df."""
    fits = np.full((4, levels.shape[1]), np.nan)
    for gene, level in enumerate(levels.T):
        seen = np.isfinite(level)
        solver = np.linalg.pinv(design[seen], rtol=1e-8)
        rank = round(np.trace(solver @ design[seen]))
        if np.isclose((solver @ design[seen])[-1, -1], 1):
            fits[:2, gene] = solver[-1] @ level[seen], np.linalg.norm(solver[-1])
        fits[2:, gene] = np.sum((level[seen] - design[seen] @ solver @ level[seen]) ** 2), seen.sum() - rank
    return fits
