"""The three-platform fit and the delta-method covariance of its estimates.

A *structure* is the vector (signal variance, slopes, error variances, shared variances).
"""

import numpy as np

from fastcal.batch import Floats, Integers
from fastcal.kernels.jit import kernel


@kernel
def closed_form(observed: Floats) -> Floats:
    """The structure (samples, 7) from covariances (samples, 3, 3), with the reference first."""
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


@kernel
def closed_form_covariance(structure: Floats, count: Integers) -> Floats:
    """The covariance (samples, 6, 6) of the slopes and the variances."""
    covariance = np.zeros((len(structure), 6, 6))
    # The six moments in order: xx, yy, zz, yz, xz, xy.
    left, right = (0, 1, 2, 1, 0, 0), (0, 1, 2, 2, 2, 1)
    implied, moments = np.zeros((3, 3)), np.zeros((6, 6))
    jacobian, product = np.zeros((6, 6)), np.zeros(6)
    for sample in range(len(structure)):
        signal, slope = structure[sample, 0], structure[sample, 1:4]
        for a in range(3):
            for b in range(3):
                implied[a, b] = signal * slope[a] * slope[b]
            implied[a, a] += structure[sample, 4 + a]
        for i in range(6):
            for j in range(6):
                a, b, c, d = left[i], right[i], left[j], right[j]
                fixed_levels = 2 * signal**2 * slope[a] * slope[b] * slope[c] * slope[d]
                moments[i, j] = implied[a, c] * implied[b, d] + implied[a, d] * implied[b, c] - fixed_levels
        for a in range(3):
            if a > 0:
                jacobian[a, 3] = slope[a] / implied[1, 2]
                jacobian[a, 3 + a] = -slope[a] / implied[0, 3 - a]
            jacobian[3 + a, a] = 1.0
            for b in range(3):
                ratio = signal * slope[a] ** 2 / implied[left[3 + b], right[3 + b]]
                jacobian[3 + a, 3 + b] = ratio if a == b else -ratio
        for i in range(1, 6):
            for k in range(6):
                product[k] = 0.0
                for m in range(6):
                    product[k] += jacobian[i, m] * moments[m, k]
            for j in range(1, i + 1):
                total = 0.0
                for k in range(6):
                    total += product[k] * jacobian[j, k]
                covariance[sample, i, j] = covariance[sample, j, i] = total / count[sample]
    return covariance
