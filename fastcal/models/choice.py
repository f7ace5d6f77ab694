"""`model='auto'`: which model suits a cohort, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

import numpy as np

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Booleans, Floats
from fastcal.core.errors import InputError
from fastcal.core.mentions import option
from fastcal.core.progress import track
from fastcal.models.cohort.links import reach, sample_obstacle, together
from fastcal.models.design import Design
from fastcal.models.held_out import Folds, predict_genes
from fastcal.models.registry import make_model, model_class

AUTO = "auto"
# In order of preference. A model that is registered from outside is only ever used by name.
CANDIDATES = ("cohort", "flexible", "linear")
# With fewer shared samples a gene's own terms are so rough that a fit of each sample is the safer default.
ENOUGH_SHARED = 8
# Samples share their genes' effects, so more than a few add little to a comparison on the same genes.
_COMPARED_SAMPLES = 4
_FOLDS = 5
# On data from the linear model the two errors differ by less than this, and a tie goes to the simpler model.
_LEAST_GAIN = 0.01

Reason = Literal["shared_samples", "options", "design", "few_anchors", "held_out", "stored", "alike"]


@dataclass(frozen=True)
class Choice:
    """The model, and the facts that decided it.

    reason:
        shared_samples: the cohort model, since enough samples are shared.
        options: the `options` ruled out a model that would otherwise have been taken or tried.
        design: the cohort model, since few samples are shared but no other gives them all levels.
        few_anchors: the linear model, since no sample could be given the flexible one.
        held_out: the better of the linear and the flexible model, by `rmse`.
        stored: the model of the calibration that `using=` names.
        alike: the cohort model, which too few samples join unless `alike=` is given. It is only advised.
    n_shared: the samples on the weakest link between the platforms.
    """

    model: str
    reason: Reason
    n_shared: int
    options: Sequence[str] = ()
    rmse: Mapping[str, float] = field(default_factory=dict)

    def to_json(self) -> dict[str, object]:
        """For the manifest, whose design names the model."""
        return {name: value for name, value in asdict(self).items() if name != "model"}


def takers(options: set[str]) -> list[str]:
    """The candidates that take all of these options of `fastcal.calibrate`."""
    return [name for name in CANDIDATES if options <= model_class(name).options]


def shared_samples(measured: Booleans) -> int:
    """The most samples that every link of some chain through all channels has."""
    shared = together(measured)
    return next(int(least) for least in np.unique(shared)[::-1] if reach(shared >= least).all())


def suits_cohort(design: Design, measured: Booleans) -> Reason | None:
    """Why samples measured like this (samples, channels) call for the cohort model, options aside."""
    if sample_obstacle(design, measured):
        return None
    if shared_samples(measured) >= ENOUGH_SHARED:
        return "shared_samples"
    return None if _fits_alone(design, measured).all() else "design"


def needs_joining(design: Design, measured: Booleans) -> bool:
    """Whether some samples have no channel in common, so that only the cohort model can compare them."""
    kinds = np.unique(measured, axis=0)
    return not together(kinds.T).all() and not sample_obstacle(design, measured)


def choose_model(design: Design, options: set[str], source: SampleSource) -> Choice:
    """The cohort model where enough samples are shared, else the flexible one if it predicts better.

    Only a model that takes all the `options` is considered.
    """
    allowed, n_shared = takers(options), shared_samples(source.measured)
    suits = None if design.batches else suits_cohort(design, source.measured)
    if suits and "cohort" in allowed:
        return Choice("cohort", suits, n_shared)
    if "linear" not in allowed:
        return Choice("cohort", "options", n_shared, not_taken("linear", options))
    if "cohort" in allowed and not _fits_alone(design, source.measured).any():
        raise InputError(
            f"{option('model', AUTO)} finds no model for these tables. The linear one needs a sample on "
            "three independent platforms, the reference among them, or on two with `variance_ratio=`. "
            f"{sample_obstacle(design, source.measured)}"
        )
    if "flexible" not in allowed:
        return Choice("linear", "options", n_shared, not_taken("cohort" if suits else "flexible", options))
    rmse = _held_out_errors(design, source)
    if not rmse:
        return Choice("linear", "few_anchors", n_shared)
    is_better = rmse["flexible"] < (1 - _LEAST_GAIN) * rmse["linear"]
    return Choice("flexible" if is_better else "linear", "held_out", n_shared, rmse=rmse)


def not_taken(model: str, options: set[str]) -> list[str]:
    return sorted(options - model_class(model).options)


def _fits_alone(design: Design, measured: Booleans) -> Booleans:
    """(samples,): whether a sample has the reference and enough independent platforms to be fitted alone."""
    sources = np.array(design.sources)
    n_sources = sum(measured[:, sources == source].any(axis=1) for source in set(design.sources))
    has_reference = measured[:, : design.n_reference].any(axis=1)
    return np.asarray(has_reference & (n_sources >= model_class("linear").least_platforms))


def _held_out_errors(design: Design, source: SampleSource) -> dict[str, float]:
    """Each model's RMSE against the reference, or nothing if no sample can be given the flexible model.

    Genes that a platform missed count too, since they also get levels.
    """
    models = {name: make_model(replace(design, model=name)) for name in ("linear", "flexible")}
    fits_alone = _fits_alone(design, source.measured)
    eligible = [sample for sample in source.shuffled if fits_alone[sample]]
    errors: list[Floats] = []
    # Some samples may be too poor to fit, but a cohort of those need not be searched to its end.
    tried = eligible[: 4 * _COMPARED_SAMPLES]
    for sample in track(tried, "Comparing models", min(len(tried), _COMPARED_SAMPLES)):
        chunk = source.read([sample])
        if models["flexible"].fit(chunk).model[0] != "flexible":
            continue
        folds = Folds.of(chunk, design.n_reference)
        found = [predict_genes(model, chunk, folds, _FOLDS, {"": folds.others}) for model in models.values()]
        errors.append(np.array([own[""].error for own in found]))
        if len(errors) == _COMPARED_SAMPLES:
            break
    pooled = np.hstack([np.empty((len(models), 0)), *errors])
    pooled = pooled[:, np.isfinite(pooled.sum(axis=0))]
    if not pooled.size:
        return {}
    return dict(zip(models, np.sqrt((pooled**2).mean(axis=1)).round(4).tolist(), strict=True))
