"""The three-platform fit. A structure is (signal variance, three slopes, three error variances)."""

import numpy as np

from fastcal.reference.calculus import Array, jacobian


def closed_form(observed: Array) -> Array:
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = observed
    signal = xy * xz / yz
    return np.array([signal, 1, yz / xz, yz / xy, xx - signal, yy - xy * yz / xz, zz - yz * xz / xy])


def closed_form_covariance(structure: Array, count: int) -> Array:
    """Of the slopes and variances, by the delta method, with the true levels held fixed."""
    signal, slope, variance = structure[0], structure[1:4], structure[4:]
    implied = signal * np.outer(slope, slope) + np.diag(variance)
    of_moments = (
        np.einsum("ac,bd->abcd", implied, implied)
        + np.einsum("ad,bc->abcd", implied, implied)
        - 2 * signal**2 * np.einsum("a,b,c,d->abcd", slope, slope, slope, slope)
    )
    gradient = jacobian(lambda flat: closed_form(flat.reshape(3, 3))[1:], implied.ravel())
    return np.asarray(gradient @ of_moments.reshape(9, 9) @ gradient.T / count)
