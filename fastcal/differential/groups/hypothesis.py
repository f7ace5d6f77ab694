"""From a term or a contrast of a model matrix to the regression that tests it."""

import re
from collections.abc import Sequence

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import log
from fastcal.dataset.sheet import plain_header
from fastcal.differential.groups.blocks import with_blocks
from fastcal.differential.groups.columns import Columns, Labels
from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.formula import Formula, ModelMatrix, model_matrix, require_short
from fastcal.statistics.least_squares import independent

# Weights smaller than this, beside the largest, are rounding.
_ROUNDING = 1e-8


def formula_regression(
    columns: Columns, design: str, term: str | None, contrast: str | None, study: str | None = None
) -> tuple[Regression, str, str | None]:
    """The regression, what it tests (by default the last term), and what a positive change means."""
    formula = Formula.parse(design, columns)
    if not formula.factors:
        raise InputError(f"The formula {quote(design)} has nothing to test. Add a column, as in '~ tissue'.")
    samples = formula.usable(range(len(columns.cohort.samples)), study)
    model = checked_matrix(formula, samples, {})
    name, rows = (contrast, contrast_rows(model, contrast)) if contrast else _term_rows(model, term)
    regression = regression_of(model, samples, rows)
    regression = with_blocks(regression, columns, formula.needed, formula.subject, study)
    test = "t" if regression.n_tested == 1 else f"F of {regression.n_tested} coefficients"
    log.info(f"Testing {quote(name)} in {len(samples):,} samples, with a moderated {test}.")
    return regression, name, _direction(model, name, rows) if regression.n_tested == 1 else None


def _direction(model: ModelMatrix, tested: str, rows: Floats) -> str:
    """It completes "A positive change is"."""
    row = next(row for row in rows if row.any())
    terms = {term for term, weight in zip(model.terms, row, strict=True) if weight}
    factors = [factor for term in terms for factor in term]
    if len(factors) == 1 and factors[0] in model.labels:
        levels = model.labels[factors[0]].levels
        weights = row[[term in terms for term in model.terms]].tolist()
        # The baseline has no coefficient, and the weight that makes them add up to 0.
        weights = [-sum(weights)] * (len(levels) - len(weights)) + weights
        high, low = (
            examples(
                level for level, weight in zip(levels, weights, strict=True) if sign * weight > _ROUNDING
            )
            for sign in (1, -1)
        )
        return f"higher in {high} than in {low}"
    if np.count_nonzero(row) > 1 or row.sum() < 0:
        return f"a positive value of {quote(tested)}"
    name = model.names[int(row.argmax())]
    if len(factors) == 1:
        return f"a rise for each unit of {quote(name)}"
    first, *others = (quote(model.shown([factor])) for factor in factors)
    baselines = [model.labels[factor].levels[0] for factor in factors if factor in model.labels]
    against = f", each level against its baseline ({examples(baselines)})" * bool(baselines)
    return f"a greater effect of {first} with {' and '.join(others)}, as in {quote(name)}{against}"


def checked_matrix(formula: Formula, samples: Sequence[int], given: dict[str, Labels]) -> ModelMatrix:
    """A model matrix of full rank that spans the constant and leaves residual degrees of freedom."""
    model = model_matrix(formula, samples, given)
    values = model.values
    kept = independent(values)
    if kept.sum() >= len(samples):
        raise InputError(
            f"The design has {values.shape[1]:,} coefficients for {len(samples):,} samples, which leaves no "
            "residual degrees of freedom to estimate the variation from. Use fewer terms."
        )
    if not kept.all():
        raise _confounding(model, int(kept.argmin()))
    if independent(np.column_stack([values, np.ones(len(values))]))[-1]:
        raise InputError(
            "The design has no intercept, so it would force every gene's level through 0. Leave out the 0 or "
            "-1, or add a column of labels."
        )
    return model


def contrast_rows(model: ModelMatrix, contrast: str) -> Floats:
    """(contrasts, coefficients). A baseline level may be named too, though it has no coefficient."""
    require_short(contrast)
    baselines = {
        f"{model.shown([factor])}[{labels.levels[0]}]": (factor,)
        for factor, labels in model.labels.items()
        if (factor,) in model.terms
    }
    names = [*model.names, *(name for name in baselines if name not in model.names)]
    # formulaic itself writes `arm[T.b]` for a level that is set against the baseline.
    known = "|".join(re.escape(name).replace(r"\[", r"\[(?:T\.)?") for name in sorted(names, key=len)[::-1])

    def replaced(found: re.Match[str]) -> str:
        if found["unknown"]:
            # A column may be spelled as in a formula.
            alike = [at for at, name in enumerate(names) if _loosely(name) == _loosely(found["unknown"])]
            if len(alike) == 1:
                return f" c{alike[0]} "
            raise InputError(
                f"The contrast names {quote(found['unknown'])}, which is no coefficient or level of the "
                f"design. It has {examples(names, 12)}."
            )
        if found["known"] is None:
            return found[0]
        name = found["known"] if found["known"] in names else found["known"].replace("[T.", "[")
        return f" c{names.index(name)} "

    words = rf"`?(?P<known>{known})`?(?![\w.:\[])|[\d.]+(?![\w.\[])|(?P<unknown>(?:\[[^\]]*\]|[^-+*/(),\s])+)"
    try:
        parsed = LinearConstraints.from_spec(
            re.sub(words, replaced, contrast), [f"c{place}" for place in range(len(names))]
        )
    except (FormulaicError, SyntaxError, RuntimeError, ArithmeticError):
        parsed = None
    if parsed is None or parsed.constraint_values.any() or not parsed.constraint_matrix.any():
        raise InputError(
            f"{quote(contrast)} cannot be read as a contrast. Write a weighted sum of coefficients, such as "
            "'arm[a] - arm[b]' or '(arm[a] + arm[b]) / 2 - arm[c]'."
        )
    rows, of_baselines = np.hsplit(np.array(parsed.constraint_matrix, float), [len(model.names)])
    for name, weights in zip(names[len(model.names) :], of_baselines.T, strict=True):
        others = rows[:, [term == baselines[name] for term in model.terms]].sum(axis=1)
        if (np.abs(weights + others)[weights != 0] > _ROUNDING).any():
            raise _not_a_difference()
    return rows


def _loosely(coefficient: str) -> tuple[str, str]:
    column, _, level = coefficient.rpartition("[")
    return (plain_header(column), level) if column else (plain_header(level), "")


def regression_of(model: ModelMatrix, samples: list[int], rows: Floats) -> Regression:
    """The same model in new columns, of which the last have `rows` times the old coefficients as theirs."""
    rows = rows[independent(rows.T)]
    if _moves_with_constant(model, rows):
        raise _not_a_difference()
    pivots = independent(rows)
    tested = model.values[:, pivots] @ np.linalg.inv(rows[:, pivots])
    untested = model.values[:, ~pivots] - tested @ rows[:, ~pivots]
    return Regression.of(samples, untested, tested, *_sides(model, rows))


def _term_rows(model: ModelMatrix, written: str | None) -> tuple[str, Floats]:
    if written is not None and "[" in written and written not in model.formula.columns.values:
        return written, contrast_rows(model, written)
    term = model.terms[-1] if written is None else _find_term(model, written)
    rows = np.eye(len(model.names))[[own == term for own in model.terms]]
    if _moves_with_constant(model, rows):
        # Without an intercept each level has a coefficient, and the question is whether they differ.
        rows = rows[1:] - rows[0]
    return model.shown(term), rows


def _find_term(model: ModelMatrix, written: str) -> tuple[str, ...]:
    """By its factors, or else by its columns, so that `age` finds `poly(age, 2)`."""
    formula, terms = model.formula, [term for term in dict.fromkeys(model.terms) if term]
    wanted = [term for term in Formula.parse(written, formula.columns).terms if term]
    for key in (formula.shown_factors, formula.names_in):
        found = [term for term in terms if [set(key(term))] == [set(key(own)) for own in wanted]]
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{quote(written)} is not one term of the design. Its terms are "
        f"{examples(map(model.shown, terms), 10)}."
    )


def _moves_with_constant(model: ModelMatrix, rows: Floats) -> bool:
    """Whether adding the same to every sample would change what is tested."""
    lengths = np.linalg.norm(model.values, axis=0)
    constant = np.linalg.lstsq(model.values / lengths, np.ones(len(model.values)))[0]
    constant[np.abs(constant) < np.sqrt(_ROUNDING) * np.abs(constant).max()] = 0
    parts = rows * constant / lengths
    return bool((np.abs(parts.sum(axis=1)) > np.sqrt(_ROUNDING) * np.abs(parts).sum(axis=1)).any())


def _sides(model: ModelMatrix, rows: Floats) -> tuple[Integers, int]:
    """Samples are on one side if their weights have the same signs, given the tested factors alone."""
    involved = {
        factor for term, used in zip(model.terms, rows.T, strict=True) if used.any() for factor in term
    }
    own = np.array([set(term) <= involved for term in model.terms])
    if wider := [term for term in model.terms if set(term) > involved]:
        log.info(
            f"Because of the interaction {quote(model.shown(wider[0]))}, the test holds where its other "
            "factors are at their baseline, or 0."
        )
    design = np.column_stack([model.values[:, own], np.ones(len(model.values))])
    lengths = np.linalg.norm(design, axis=0)
    weights = rows[:, own] @ (np.linalg.pinv(design / lengths, rtol=1e-10) / lengths[:, None])[:-1]
    signs = np.sign(weights) * (np.abs(weights) > _ROUNDING * np.abs(weights).max(axis=1, keepdims=True))
    patterns, side = np.unique(np.vstack([~signs.any(axis=0), -signs]).T, axis=0, return_inverse=True)
    return side.ravel(), int((patterns[:, 0] == 0).sum())


def _confounding(model: ModelMatrix, place: int) -> InputError:
    column, term = model.values[:, place], model.terms[place]
    if not column.any():
        return InputError(
            f"No sample can show {quote(model.names[place])}: that column of the design is all 0. Leave "
            f"{quote(model.shown(term))} out of the formula, or merge rare levels in the sheet."
        )
    earlier = model.values[:, :place] / np.linalg.norm(model.values[:, :place], axis=0)
    parts = np.abs(np.linalg.lstsq(earlier, column / np.linalg.norm(column))[0]) > np.sqrt(_ROUNDING)
    others = dict.fromkeys(
        model.terms[at] for at in np.flatnonzero(parts) if model.terms[at] not in ((), term)
    )
    return InputError(
        f"{quote(model.shown(term))} is confounded with {examples(map(model.shown, others or [()]))}: its "
        f"column {quote(model.names[place])} follows from theirs, so their effects cannot be told apart. "
        "Leave one of them out of the formula."
    )


def _not_a_difference() -> InputError:
    return InputError(
        "What is to be tested is a level and not a difference, and a level of 0 means nothing. Give the "
        "levels weights that add up to 0, as in 'arm[a] - arm[b]'."
    )
