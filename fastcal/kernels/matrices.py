"""Small dense algebra in plain loops: at these sizes a call into BLAS costs more than the work."""

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.kernels.hints import short_loops
from fastcal.kernels.jit import kernel, subroutine


@kernel
def invert(matrix: Floats, inverse: Floats) -> float:
    """Invert a symmetric matrix by sweeping. Returns its log determinant, NaN if not positive definite."""
    short_loops()
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            inverse[a, b] = matrix[a, b]
    return invert_corner(inverse, len(matrix))


@subroutine
def invert_corner(inverse: Floats, size: int) -> float:
    """The same in place, for the first `size` rows and columns."""
    short_loops()
    log_determinant = 0.0
    for k in range(size):
        pivot = inverse[k, k]
        if not pivot > 0.0:
            return np.nan
        log_determinant += np.log(pivot)
        inverse[k, k] = 1.0
        for b in range(size):
            inverse[k, b] /= pivot
        for a in range(size):
            if a != k:
                factor = inverse[a, k]
                inverse[a, k] = 0.0
                for b in range(size):
                    inverse[a, b] -= factor * inverse[k, b]
    return log_determinant


@kernel
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """Write `left @ right` into `product`."""
    short_loops()
    for a in range(left.shape[0]):
        for b in range(right.shape[1]):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[a, k] * right[k, b]
            product[a, b] = total
