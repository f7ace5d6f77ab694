"""The three-platform fit and the delta-method covariance of its estimates.

A *structure* is the vector (signal variance, slopes, error variances, shared variances).
"""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.hints import short_loops
from fastcal.kernels.interpreter import interpretable
from fastcal.kernels.jit import inline, kernel

# The two channels of each of the six moments: xx, yy, zz, yz, xz, xy.
_LEFT, _RIGHT = (0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1)
_YZ, _XZ, _XY = 3, 4, 5


@interpretable
@kernel
def closed_form(observed: Floats) -> Floats:
    """The structure (samples, 7) from covariances (samples, 3, 3), with the reference first."""
    short_loops()
    structure = np.empty((len(observed), 7))
    for sample in range(len(observed)):
        xy, xz, yz = observed[sample, 0, 1], observed[sample, 0, 2], observed[sample, 1, 2]
        structure[sample, 0] = xy * xz / yz
        structure[sample, 1] = 1.0
        structure[sample, 2] = yz / xz
        structure[sample, 3] = yz / xy
        structure[sample, 4] = observed[sample, 0, 0] - xy * xz / yz
        structure[sample, 5] = observed[sample, 1, 1] - xy * yz / xz
        structure[sample, 6] = observed[sample, 2, 2] - yz * xz / xy
    return structure


@interpretable
@kernel
def closed_form_covariance(structure: Floats, count: Integers) -> Floats:
    """The covariance (samples, 6, 6) of the slopes and the variances: J Cov(moments) J' / n."""
    short_loops()
    covariance = np.zeros((len(structure), 6, 6))
    implied, of_moments = np.zeros((3, 3)), np.zeros((6, 6))
    jacobian, product = np.zeros((6, 6)), np.zeros(6)
    for sample in range(len(structure)):
        signal, slope, variance = structure[sample, 0], structure[sample, 1:4], structure[sample, 4:]
        for a in range(3):
            for b in range(3):
                implied[a, b] = signal * slope[a] * slope[b]
            implied[a, a] += variance[a]
        _moment_covariance(signal, slope, implied, of_moments)
        _jacobian(signal, slope, implied, jacobian)
        # Row 0 is the reference's slope, which is fixed.
        for i in range(1, 6):
            for k in range(6):
                product[k] = 0.0
                for m in range(6):
                    product[k] += jacobian[i, m] * of_moments[m, k]
            for j in range(1, i + 1):
                total = 0.0
                for k in range(6):
                    total += product[k] * jacobian[j, k]
                covariance[sample, i, j] = covariance[sample, j, i] = total / count[sample]
    return covariance


@inline
def _moment_covariance(signal: float, slope: Floats, implied: Floats, out: Floats) -> None:
    """For one gene, with its true level held fixed."""
    short_loops()
    for i in range(6):
        for j in range(6):
            a, b, c, d = _LEFT[i], _RIGHT[i], _LEFT[j], _RIGHT[j]
            of_levels = 2 * signal**2 * slope[a] * slope[b] * slope[c] * slope[d]
            out[i, j] = implied[a, c] * implied[b, d] + implied[a, d] * implied[b, c] - of_levels


@inline
def _jacobian(signal: float, slope: Floats, implied: Floats, out: Floats) -> None:
    """The derivatives of the three slopes and the three variances by the six moments."""
    short_loops()
    # The slope of y is yz / xz, and that of z is yz / xy.
    out[1, _YZ], out[1, _XZ] = slope[1] / implied[1, 2], -slope[1] / implied[0, 2]
    out[2, _YZ], out[2, _XY] = slope[2] / implied[1, 2], -slope[2] / implied[0, 1]
    # A variance is the channel's own moment, less its two covariances over the one that it is not in.
    for a in range(3):
        out[3 + a, a] = 1.0
        for moment in (_YZ, _XZ, _XY):
            ratio = signal * slope[a] ** 2 / implied[_LEFT[moment], _RIGHT[moment]]
            is_in_it = a == _LEFT[moment] or a == _RIGHT[moment]
            out[3 + a, moment] = -ratio if is_in_it else ratio
