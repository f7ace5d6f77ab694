"""One gene's weighted least squares. `design` is (rows, columns)."""

import numpy as np

from fastcal.reference.calculus import Array


def add_rows(design: Array, level: Array, weight: Array) -> Array:
    """[X y]'W[X y], over the rows that have a level."""
    seen = np.isfinite(level)
    both = np.column_stack([design, level])[seen]
    return np.asarray((both.T * weight[seen]) @ both)


def solve(sums: Array) -> tuple[Array, Array, float, int]:
    """What `factorise`, `substitute` and `selected_inverse` give: coefficients, inverse, squares and rank."""
    inverse = np.linalg.pinv(sums[:-1, :-1], rtol=1e-10, hermitian=True)
    coefficients = inverse @ sums[:-1, -1]
    return (
        coefficients,
        inverse,
        sums[-1, -1] - coefficients @ sums[:-1, -1],
        round(np.trace(inverse @ sums[:-1, :-1])),
    )


def project(values: Array, typical: Array, weights: Array) -> Array:
    return np.asarray(weights @ np.nan_to_num(values - typical))
