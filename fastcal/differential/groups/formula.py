"""R's formulas over the sample sheet, through formulaic.

formulaic would run a factor as Python. So it never sees the user's names, and evaluates nothing: it expands
the terms, and codes the factors that `fastcal.differential.groups.transforms` has computed.
"""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor, Term

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote
from fastcal.core.notes import log
from fastcal.differential.groups import transforms
from fastcal.differential.groups.columns import Cohort, Columns, Labels, in_range

# Inside this module, the sheet's nth column is called `_n_`.
_PLACEHOLDER = re.compile(r"_(\d+)_")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"
# Far beyond any design, and small enough to be parsed in seconds.
_MOST_LETTERS, _MOST_TERMS = 10_000, 500
# formulaic expands `(a + b)^n` by trying every choice of n terms, and codes a term by its factors' subsets.
_MOST_CHOICES, _HIGHEST_ORDER = 50_000, 8
# 2 GiB of float64.
_MOST_CELLS = 1 << 28


@dataclass(frozen=True)
class Formula:
    """`terms` holds each term's factors, such as `("_0_", "log(_3_)")`. The intercept has none.

    subject: the column in `(1|subject)`.
    """

    columns: Columns
    terms: tuple[tuple[str, ...], ...]
    subject: str | None = None

    @classmethod
    def parse(cls, text: str, columns: Columns) -> Self:
        require_short(text)
        response, tilde, rest = text.partition("~")
        if tilde and response.strip() and "`" not in response:
            raise InputError(
                f"The formula {quote(text)} has a left side, but that is always the gene's level. Begin "
                "with ~, as in '~ sex + tissue'."
            )
        plain = _with_placeholders(rest if tilde and not response.strip() else text, columns)
        plain, subject = _without_subject(text, plain, list(columns.values))
        try:
            # Python has no `:`, and reads the rest of a formula as R does.
            size = _size(ast.parse(" ".join(plain.replace(":", "@").split()) or "1", mode="eval").body)
            terms = (
                DefaultFormulaParser(feature_flags=set()).get_terms(plain).root
                if size <= _MOST_TERMS
                else None
            )
        except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"{quote(text)} cannot be read as a formula. Write one such as '~ sex + tissue' or "
                "'~ arm * log(dose)'."
            ) from None
        if terms is None or any(len(term.factors) > _HIGHEST_ORDER for term in terms):
            raise InputError(
                f"{quote(text)} has over {_MOST_TERMS} terms, or interactions of too many factors. Use fewer."
            )
        factors = (tuple(factor.expr for factor in term.factors if factor.expr != "1") for term in terms)
        return cls(columns, tuple(sorted(factors, key=len)), subject)

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    def names_in(self, factors: Sequence[str]) -> list[str]:
        """The sheet's columns that these factors use."""
        names = list(self.columns.values)
        return list(dict.fromkeys(names[int(at)] for at in _PLACEHOLDER.findall(" ".join(factors))))

    @property
    def needed(self) -> list[str]:
        """The columns in which a sample must have a value."""
        return [*self.names_in(self.factors), *filter(None, [self.subject])]

    def usable(self, samples: Sequence[int], study: str | None = None) -> list[int]:
        if not (found := self.columns.usable(samples, [*self.needed, *filter(None, [study])])):
            raise InputError(
                "No sample has levels and a value in every column of the formula. Use fewer columns."
            )
        return found

    def shown(self, factor: str) -> str:
        """A factor as the user would write it. `C(batch)` goes by the name of its column."""
        names = list(self.columns.values)
        return _PLACEHOLDER.sub(lambda found: names[int(found[1])], _labelled(factor) or factor)

    def shown_factors(self, term: Sequence[str]) -> list[str]:
        return [self.shown(factor) for factor in term]

    def including(self, name: str) -> Self:
        """The formula with a term for this column, if it has none."""
        if any(self.shown_factors(term) == [name] for term in self.terms):
            return self
        term = (f"_{list(self.columns.values).index(name)}_",)
        return replace(self, terms=tuple(sorted([*self.terms, term], key=len)))


@dataclass(frozen=True)
class ModelMatrix:
    """`values` is (samples, coefficients). Each coefficient has a name, such as `arm[b]:age`, and a term."""

    formula: Formula
    values: Floats
    names: list[str]
    terms: list[tuple[str, ...]]
    labels: dict[str, Labels]

    def shown(self, term: Sequence[str]) -> str:
        return ":".join(self.formula.shown_factors(term)) or "Intercept"


def model_matrix(formula: Formula, samples: Sequence[int], given: Mapping[str, Labels]) -> ModelMatrix:
    """`given` has labels that stand in for columns of the sheet."""
    factors = formula.factors
    variables = [_variable(formula, factor, samples, given) for factor in factors]
    _require_room(formula, dict(zip(factors, variables, strict=True)), len(samples))
    terms = [
        Term([Factor(f"f{factors.index(factor)}", eval_method="lookup") for factor in term])
        if term
        else Term([Factor("1", eval_method="literal")])
        for term in formula.terms
    ]
    context = {f"f{place}": _for_formulaic(variable) for place, variable in enumerate(variables)}
    with np.errstate(all="ignore"):
        coded = SimpleFormula(terms).get_model_matrix(
            pd.DataFrame(index=range(len(samples))), context=context, output="numpy", na_action="ignore"
        )
    if not in_range(np.asarray(coded, float)).all():
        raise InputError("The formula gives numbers too large or small to fit. Use scale() on its columns.")

    def shown(found: re.Match[str]) -> str:
        name, variable = formula.shown(factors[int(found[1])]), variables[int(found[1])]
        if found[2] is None:
            return name
        return (
            f"{name}[{variable.levels[int(found[2])] if isinstance(variable, Labels) else int(found[2]) + 1}]"
        )

    spec = coded.model_spec
    return ModelMatrix(
        formula,
        np.array(coded, float),
        [re.sub(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", shown, name) for name in spec.column_names],
        [own for own, term in zip(formula.terms, terms, strict=True) for _ in spec.term_indices[term]],
        {factor: own for factor, own in zip(factors, variables, strict=True) if isinstance(own, Labels)},
    )


def formula_matrix(
    text: str, samples: Sequence[str], details: Mapping[str, list[str | None]], used: Sequence[int]
) -> tuple[Floats, list[str]]:
    """(samples, columns) without the intercept, and the columns' names. An unusable sample's row is NaN."""
    formula = Formula.parse(text, Columns.typed(Cohort(samples, ["ok"] * len(samples)), details))
    if formula.subject:
        raise InputError(f"{quote(text)} has a random term, which only a test can have. Leave it out.")
    if not formula.factors:
        return np.empty((len(samples), 0)), []
    # With the intercept in, `~ 0 + arm` is coded as `~ arm` is.
    formula = Formula(formula.columns, ((), *filter(None, formula.terms)))
    rows = formula.usable(used)
    model = model_matrix(formula, rows, {})
    matrix = np.full((len(samples), len(model.names) - 1), np.nan)
    matrix[rows] = model.values[:, 1:]
    return matrix, model.names[1:]


def _with_placeholders(text: str, columns: Columns) -> str:
    """A column may be written as it is, whatever its name holds, or in backticks."""
    names = list(columns.values)
    known = [name for name in sorted(names, key=len, reverse=True) if not re.fullmatch(_NUMBER, name)]
    words = re.compile(
        rf"`(?P<quoted>[^`]*)`|(?P<known>{'|'.join(map(re.escape, known)) or '(?!)'})(?![\w.]|\(|\s*=)"
        rf"|{_NUMBER}|(?P<function>[\w.]+)\s*\(|(?:df|degree)\s*=|(?P<unknown>[\w.]+)|(?P<sign>[^-+*/:^(),|\s])"
    )

    def replaced(found: re.Match[str]) -> str:
        if found["sign"] or found["function"] not in (None, *transforms.FUNCTIONS):
            raise transforms.refusal(found["sign"] or f"{found['function']}()")
        if found["function"]:
            return f"{found['function']}("
        written = found["quoted"] or found["known"] or found["unknown"]
        return found[0] if written is None else f" _{names.index(columns.name(written))}_ "

    return words.sub(replaced, text).replace("^", "**")


def _without_subject(text: str, plain: str, names: Sequence[str]) -> tuple[str, str | None]:
    if "|" not in plain:
        return plain, None
    tight = re.sub(r"\s*([-+(|)])\s*", r"\1", plain.strip())
    found = re.search(r"(?:^|\+)\(1\|([^|+]+)\)(?=$|[-+])", tight)
    before, after = (tight[: found.start()], tight[found.end() :]) if found else ("|", "")
    column = found and _PLACEHOLDER.fullmatch(_labelled(found[1]) or found[1])
    if not column or "|" in before + after or before.count("(") != before.count(")"):
        raise InputError(
            f"{quote(text)} has a random term that cannot be fitted. There can be one, an intercept for one "
            "column, as in '~ time + arm + (1|subject)'. Random slopes and nested or crossed terms cannot be "
            "fitted: keep the largest unit in which what is tested does not vary, or make the others fixed."
        )
    return (before or "1") + after, names[int(column[1])]


def require_short(text: str) -> None:
    if len(text) > _MOST_LETTERS:
        raise InputError(f"{quote(text)} has over {_MOST_LETTERS:,} characters. Use fewer terms.")


def _size(node: ast.expr) -> float:
    """At least as many terms as a part of a formula expands to. It is infinite if that would take long."""
    size: float = 1
    match node:
        case ast.UnaryOp(_, operand):
            size = _size(operand)
        case ast.BinOp(left, ast.Pow(), ast.Constant(int(order))) if order > 0:
            terms = _size(left)
            if order > _HIGHEST_ORDER or terms**order > _MOST_CHOICES:
                return math.inf
            size = sum(math.comb(int(terms), chosen + 1) for chosen in range(order))
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Div(), right):
            size = _size(left) + _size(right)
        case ast.BinOp(left, ast.Mult(), right):
            size = (_size(left) + 1) * (_size(right) + 1) - 1
        case ast.BinOp(left, ast.MatMult(), right):
            size = _size(left) * _size(right)
        case ast.Call(ast.Name(function)) if function in transforms.FUNCTIONS:
            pass
        case _ if not isinstance(node, ast.Name | ast.Constant):
            raise SyntaxError
    return size if size <= _MOST_TERMS else math.inf


def _require_room(formula: Formula, variables: Mapping[str, Labels | Floats], n_samples: int) -> None:
    """Refuse a matrix that is far too wide, before it is built."""
    widths = {
        factor: len(own.levels) if isinstance(own, Labels) else own.size // n_samples
        for factor, own in variables.items()
    }
    sizes = {term: math.prod(widths[factor] for factor in term) for term in formula.terms}
    widest, total = max(sizes, key=sizes.__getitem__), sum(sizes.values())
    fewest = sum(math.prod(max(widths[factor] - 1, 1) for factor in term) for term in sizes)
    # One that is a little too wide is built, since the cause may be a confounding that can be named.
    if max(sizes[widest], fewest) > 2 * n_samples or total * n_samples > _MOST_CELLS:
        raise InputError(
            f"The design has up to {total:,} coefficients for {n_samples:,} samples, which leaves no "
            f"residual degrees of freedom, or no memory. {quote(':'.join(formula.shown_factors(widest)))} "
            "has the most. Use fewer terms."
        )


def _labelled(factor: str) -> str | None:
    """The column in `C(column)`."""
    found = re.fullmatch(rf"(?:{'|'.join(transforms.AS_LABELS)})\((_\d+_)\)", factor)
    return found[1] if found else None


def _variable(
    formula: Formula, factor: str, samples: Sequence[int], given: Mapping[str, Labels]
) -> Labels | Floats:
    columns, shown = formula.columns, formula.shown(factor)
    is_column = bool(_PLACEHOLDER.fullmatch(factor))
    if shown in given:
        return given[shown]
    if _labelled(factor) or (
        is_column and columns.kind(shown, samples, f"C({shown})", f"I({shown})") == "category"
    ):
        labels = columns.labels(shown, samples)
        if len(labels.levels) < 2:
            raise InputError(
                f"{quote(shown)} is {quote(labels.levels[0])} in all of these samples. Leave it out of the "
                "formula."
            )
        other_way = f"; for numbers, write I({shown})" if all(map(str.isdecimal, labels.levels)) else ""
        log.info(
            f"{quote(shown)} is taken as labels: {len(labels.levels):,} categories, with the baseline "
            f"{quote(labels.levels[0])}{other_way * is_column}."
        )
        return labels
    if is_column:
        log.info(f"{quote(shown)} is taken as a number; for labels, write C({shown}).")

    def numbers(placeholder: str) -> Floats:
        return columns.numbers(formula.shown(placeholder), samples)

    try:
        return transforms.evaluate(ast.parse(factor, mode="eval").body, numbers, shown)
    except (SyntaxError, RecursionError):
        raise transforms.refusal(shown) from None


def _for_formulaic(variable: Labels | Floats) -> object:
    if isinstance(variable, Labels):
        return pd.Series(pd.Categorical(variable.codes, range(len(variable.levels))))
    return pd.Series(variable) if variable.ndim == 1 else dict(enumerate(variable.T))
