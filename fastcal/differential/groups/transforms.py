"""The value of one factor of a formula, such as `log(dose + 1)`.

A formula is data. Its factors are never run as Python: their syntax trees are read here, and anything but a
column, a number, arithmetic and the listed functions is refused.
"""

import ast
from collections.abc import Callable

import numpy as np
from formulaic.transforms import natural_cubic_spline, poly

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote
from fastcal.core.notes import log
from fastcal.differential.groups.columns import in_range

AS_LABELS = ("C", "factor")
# No study can tell more bends than this, and the columns are built before the design is checked.
_WIDEST_CURVE = 30

_OF_NUMBERS: dict[str, Callable[[Floats], Floats]] = {
    "I": lambda x: x,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "center": lambda x: x - x.mean(),
    "scale": lambda x: (x - x.mean()) / x.std(ddof=1),
}
_CURVES = ("poly", "ns")
_ARITHMETIC: dict[type[ast.operator], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
FUNCTIONS = (*AS_LABELS, *_OF_NUMBERS, *_CURVES)


def refusal(what: str) -> InputError:
    return InputError(
        f"A formula cannot hold {quote(what)}. It may use the sample sheet's columns and these functions: "
        f"{', '.join(FUNCTIONS)}. For anything else, add a column to the sheet."
    )


def evaluate(factor: ast.expr, column: Callable[[str], Floats], shown: str) -> Floats:
    """(samples,) or for a curve (samples, columns). `shown` is the factor as the user wrote it."""

    def value(node: ast.expr) -> Floats:
        match node:
            case ast.Name(name):
                return column(name)
            case ast.Constant(int(number) | float(number)):
                return np.array(float(str(number)))
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return np.asarray(_ARITHMETIC[type(operator)](value(left), value(right)))
            case ast.Call(ast.Name(function), [argument], []) if function in _OF_NUMBERS:
                return _OF_NUMBERS[function](_of_samples(value(argument), shown))
        raise refusal(shown)

    with np.errstate(all="ignore"):
        match factor:
            case ast.Call(ast.Name(curve), [argument, ast.Constant(int(size))], []) | ast.Call(
                ast.Name(curve), [argument], [ast.keyword("df" | "degree", ast.Constant(int(size)))]
            ) if curve in _CURVES:
                return _curve(curve, _of_samples(value(argument), shown), size, shown)
        return _of_samples(value(factor), shown)


def _curve(curve: str, values: Floats, size: int, shown: str) -> Floats:
    distinct = len(np.unique(values))
    if not 2 <= size < min(distinct, _WIDEST_CURVE + 1):
        raise InputError(
            f"{quote(shown)} cannot be made from {distinct:,} different values. A curve needs 2 to "
            f"{_WIDEST_CURVE} columns, and fewer than there are values."
        )
    return np.array(poly(values, size)) if curve == "poly" else _natural_spline(values, size, shown)


def _natural_spline(values: Floats, size: int, shown: str) -> Floats:
    """Its knots are at evenly spaced quantiles of the values, as in R."""
    knots = np.quantile(values, np.linspace(0, 1, size + 1))
    if len(set(knots)) <= size:
        knots = np.quantile(np.unique(values), np.linspace(0, 1, size + 1))
        places = ", ".join(f"{knot:.3g}" for knot in knots[1:-1])
        log.info(f"{quote(shown)} has too many ties for knots at its quantiles. They are at {places}.")
    basis = natural_cubic_spline(values, knots=knots[1:-1].tolist(), constraints="center")
    return np.column_stack(list(basis.values()))


def _of_samples(values: Floats, shown: str) -> Floats:
    if not values.ndim:
        raise refusal(shown)
    if bad := np.count_nonzero(~in_range(values)):
        raise InputError(
            f"{quote(shown)} is not a finite number for {bad:,} of the samples. Change the formula, as in "
            "log(dose + 1), or leave those cells of the sheet empty."
        )
    return values
