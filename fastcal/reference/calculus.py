"""Numerical derivatives, which keep the reference independent of the kernels' algebra."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """By complex steps, exact to rounding. The last axis is the input."""
    return np.stack([function(at + 1e-30j * step).imag / 1e-30 for step in np.eye(len(at))], axis=-1)


def real_jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """By central differences, for functions that take no complex numbers."""
    return np.stack(
        [(function(at + step) - function(at - step)) / 2e-5 for step in 1e-5 * np.eye(len(at))], axis=-1
    )
