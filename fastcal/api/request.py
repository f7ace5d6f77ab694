"""Whether the arguments of `calibrate` make sense together."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples, quote, require_choice
from fastcal.core.mentions import option
from fastcal.dataset.defaults import is_set
from fastcal.dataset.platform import Platform
from fastcal.engine.planning import model_options
from fastcal.engine.request import Request
from fastcal.models.choice import AUTO, takers
from fastcal.models.registry import MODELS, model_class
from fastcal.normalisation.lines import CHOICES
from fastcal.readers.kinds import PlatformSource

_EXCLUSIONS = {
    "using": ("fit_range", "shared_errors", "pool", "variance_ratio", "ratio_from", "reference"),
    "variance_ratio": ("ratio_from", "labs", "shared_errors"),
    "ratio_from": ("labs", "shared_errors"),
}


class _Unnamed(str):
    """Equal to the name, but not what a caller typed."""


DEFAULT_MODEL: Any = _Unnamed("linear")


def implied_model(model: str, batch: str | None, alike: str | None) -> str:
    return "cohort" if model is DEFAULT_MODEL and (batch, alike) != (None, None) else str(model)


def alike_terms(formula: str, samples: Sequence[str], details: Mapping[str, list[str | None]]) -> Floats:
    # The formula library brings pandas, which other runs do without.
    from fastcal.differential.groups.formula import formula_matrix

    return formula_matrix(formula, samples, details, range(len(samples)))[0]


def as_platform(table: PlatformSource | Platform) -> Platform:
    return table if isinstance(table, Platform) else Platform(table)


def as_platforms(platforms: Mapping[str, PlatformSource | Platform]) -> dict[str, Platform]:
    if not isinstance(platforms, Mapping):
        raise InputError(
            'Give the platforms by name, as in {"qpcr": table, "microarray": table, "rnaseq": table}.'
        )
    for name in platforms:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w. -]*", name):
            raise InputError(
                f"{quote(name)} cannot name a platform. Use letters, digits, spaces, '_', '.' and '-'."
            )
    return {name: as_platform(table) for name, table in platforms.items()}


def check_request(request: Request) -> None:
    require_choice("model", request.model, [*MODELS, AUTO])
    require_choice("normalise", request.normalise, CHOICES)
    for name, example in ("batch", "plate"), ("alike", "~ 1"):
        if getattr(request, name) == "":
            raise InputError(f"{option(name)} is empty. Give it a value, as in {option(name, example)}.")
    _check_combinations(request)
    if request.variance_ratio is not None and not 0 < request.variance_ratio < math.inf:
        raise InputError(f"`variance_ratio=` must be above 0, not {request.variance_ratio}.")
    _check_platform_count(request)
    if not request.using:
        _check_reference(request)
        _check_shared_errors(request)


def _check_combinations(request: Request) -> None:
    options = model_options(request)
    if request.model not in (AUTO, request.model_name, DEFAULT_MODEL):
        _require_taken(request.model, options)
        raise InputError(
            f"{option('model', request.model)} cannot be combined with `using=` a result of the "
            f"{request.model_name} model. Leave out `model=`: the stored calibration brings its own."
        )
    if request.model_name == AUTO:
        _require_a_taker(options)
    else:
        # A result that has nothing to lend is refused later, with the reason.
        _require_taken(
            request.model_name, options if request.model == request.model_name else options - {"using"}
        )
    given = options | ({"reference"} if is_set(request.reference) else set())
    for name in sorted(given):
        for other in _EXCLUSIONS.get(name, ()):
            if other in given:
                raise InputError(
                    f"{option(name)} cannot be combined with {option(other)}. Leave one of them out."
                )


def _require_taken(model: str, options: set[str]) -> None:
    for name in sorted(options - model_class(model).options):
        raise InputError(
            f"{option('model', model)} cannot be combined with {option(name)}, which is for "
            f"{_models_taking(name)}. Leave one of them out."
        )


def _require_a_taker(options: set[str]) -> None:
    for first, second in combinations(sorted(options), 2):
        if not takers({first, second}):
            raise InputError(
                f"{option(first)} is for {_models_taking(first)}, and {option(second)} for "
                f"{_models_taking(second)}. No model takes both, so leave one of them out."
            )


def _models_taking(name: str) -> str:
    return " or ".join(option("model", model) for model in MODELS if name in model_class(model).options)


def _least_platforms(request: Request) -> int:
    models = takers(model_options(request)) if request.model_name == AUTO else [request.model_name]
    return min(model_class(model).least_platforms for model in models)


def _check_platform_count(request: Request) -> None:
    count, least = len(request.platforms), _least_platforms(request)
    has_ratio = request.variance_ratio is not None or request.ratio_from is not None
    if count == 1 and (request.batch or request.alike):
        return
    if count < (1 if request.using else 2):
        raise InputError(
            f"Calibration needs {'two' if least == 2 else 'three'} platforms, and got {count}. Give each "
            "one's table with `platforms={NAME: FILE}`. To apply a stored calibration to one platform, give "
            "`using=DIR`, and to join the plates or lots of one, `batch=COLUMN`."
        )
    if count < least and not (has_ratio or request.using):
        raise InputError(
            "Calibration needs three platforms: with only two, their disagreement cannot be split into "
            "each one's error. Add a third, or give the ratio of the two error variances (the other "
            "platform's over the reference's), either as a number with `variance_ratio=1.5`, or from a "
            "stored calibration with `ratio_from=DIR`. With six samples or more, `model='cohort'` needs no "
            "ratio."
        )
    if count > 2 and has_ratio:
        raise InputError(
            f"`variance_ratio=` and `ratio_from=` are for two platforms; {count} need no ratio. Leave it out."
        )


def _check_reference(request: Request) -> None:
    reference = request.reference_name
    if reference not in request.platforms:
        raise InputError(
            f"The reference {quote(reference)} is not among the platforms. Choose one of "
            f"{examples(request.platforms, 10)} with `reference=`."
        )
    if reference in request.relative and len(request.relative) < len(request.platforms):
        raise InputError(
            f"{reference} cannot be both relative and the reference, which gives the levels their scale and "
            "height. Choose another with `reference=`."
        )


def _check_shared_errors(request: Request) -> None:
    names, groups = list(request.platforms), request.shared_errors
    declared = [name for group in groups for name in group]
    if any(len(group) < 2 for group in groups) or len(set(declared) & set(names)) < len(declared):
        raise InputError(
            f"`shared_errors=` takes groups of two or more of {examples(names, 10)}, such as "
            "`shared_errors=[('A', 'B')]`, with no platform named twice."
        )
    least = _least_platforms(request)
    if declared and len(names) - len(declared) + len(groups) < least:
        raise InputError(
            f"`shared_errors=` leaves fewer than {'two' if least == 2 else 'three'} independent platforms, "
            "which cannot be fitted. Add a platform, or declare less."
        )
