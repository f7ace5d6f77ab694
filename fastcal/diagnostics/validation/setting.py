"""What a validation compares: which models, on which samples, from which platforms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastcal.core.chunk import Booleans
from fastcal.core.errors import InputError
from fastcal.core.mentions import option
from fastcal.core.notes import log
from fastcal.diagnostics.validation.scores import COMBINED
from fastcal.engine.analysis import Analysis
from fastcal.models.design import Design
from fastcal.models.interface import Model
from fastcal.models.registry import make_model, model_class
from fastcal.statistics.summaries import evenly_spaced

_BASELINE = "linear"


def compared_models(
    analysis: Analysis, beside: str | None, fit_range: tuple[float, float] | None
) -> dict[str, Model]:
    """The linear model, the result's own, and the one `beside`, none of which has seen any data.

    A result of `using=` has its stored calibration alone.
    """
    if analysis.reference != analysis.platforms[0] or len(analysis.platforms) < 2:
        raise InputError(
            f"There is nothing to validate: that takes the reference, {analysis.reference}, and another "
            "platform. Validate the result that lent the calibration."
        )
    if analysis.stored.manifest["pooling"] == "stored":
        if beside or fit_range:
            raise InputError(
                "`model=` and `fit_range=` cannot be combined with a result of `using=`, which fits nothing."
            )
        return {analysis.design.model: analysis.model}
    models = {}
    for name in dict.fromkeys([_BASELINE, analysis.design.model, beside or analysis.design.model]):
        design = _design_for(name, analysis.design, fit_range)
        if model_class(name).accepts(design) and _has_enough_sources(design):
            models[name] = make_model(design)
        elif name == beside or fit_range:
            raise InputError(f"{option('model', name)} cannot be set beside this result: it {_lack(design)}.")
        else:
            log.info(f"The {name} model is left out: it {_lack(design)}.")
    return models


def predictors(analysis: Analysis, others: Booleans) -> dict[str, Booleans]:
    """The channels of all the `others` together, and of each platform among them."""
    alone = {name: analysis.channels_of(name) & others for name in analysis.platforms[1:]}
    return {COMBINED: others} | {name: own for name, own in alone.items() if own.any()}


def scored_samples(analysis: Analysis, measured: Booleans, most: int) -> Sequence[int]:
    """Samples with levels that have the reference and another platform: all, or `most` evenly spaced."""
    is_reference = analysis.channels_of(analysis.platforms[0])
    has_both = measured[:, is_reference].any(axis=1) & measured[:, ~is_reference].any(axis=1)
    eligible = np.intersect1d(analysis.stored.calibrated, np.flatnonzero(has_both)).astype(int).tolist()
    if len(eligible) > most:
        log.info(f"Validating {most} of {len(eligible):,} samples, evenly spaced.")
    return evenly_spaced(eligible, most)


def _design_for(name: str, design: Design, fit_range: tuple[float, float] | None) -> Design:
    options = model_class(name).options
    own = replace(
        design, model=name, fit_range=(fit_range or design.fit_range) if "fit_range" in options else None
    )
    if "variance_ratio" not in options:
        return replace(own, variance_ratio=None, ratio_spread=0.0)
    if len(design.channels) == 2 and design.variance_ratio is None and not design.relative:
        log.info(f"Two platforms do not show their variance ratio, so the {name} model is given one of 1.")
        return replace(own, variance_ratio=1.0)
    return own


def _has_enough_sources(design: Design) -> bool:
    enough = len(set(design.sources)) >= model_class(design.model).least_platforms
    return enough or design.variance_ratio is not None


def _lack(design: Design) -> str:
    model = model_class(design.model)
    if refused := sorted(design.options - model.options):
        return f"does not take {' or '.join(map(option, refused))}"
    return f"needs {model.least_platforms} independent platforms or more"
