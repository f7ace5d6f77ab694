"""What a validation compares, and a cohort's calibration learned again with values hidden."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Booleans, Chunk, Floats, Integers, Layout, Run
from fastcal.core.errors import InputError
from fastcal.core.mentions import option
from fastcal.core.notes import log
from fastcal.dataset.dataset import Dataset, Tallies
from fastcal.diagnostics.validation.scores import COMBINED
from fastcal.engine.analysis import Analysis
from fastcal.models.cohort.links import sample_obstacle
from fastcal.models.design import Design
from fastcal.models.interface import Model
from fastcal.models.registry import make_model, model_class
from fastcal.statistics.summaries import evenly_spaced

_BASELINE = "linear"

# For each set of platforms that samples have. With more, the calibration's error is lost in a value's own.
_MOST_SAMPLES = 200


class _LessBatches(Analysis):
    """A result as if it had had no batches: its measurements lack their stored offsets."""

    @cached_property
    def design(self) -> Design:
        return replace(self._whole.design, batch=None, alike=None, batches=())

    @cached_property
    def dataset(self) -> Dataset:
        whole = self._whole.dataset
        return _Corrected(
            whole.genes, whole.samples, whole.platforms, whole.channels, whole.covariates, self.model
        )

    @cached_property
    def model(self) -> Model:
        return self._whole.model

    @cached_property
    def _whole(self) -> Analysis:
        return Analysis(self.stored, self.moved, self.held)


@dataclass(frozen=True)
class _Corrected(Dataset):
    model: Model

    def chunk(self, samples: Sequence[int], tallies: Tallies | None = None) -> Chunk:
        return self.model.without_batch_offsets(super().chunk(samples, tallies))


def to_validate(analysis: Analysis) -> Analysis:
    """Hiding a batch's repeats would leave it unjoined, so its offsets are taken as they were fitted."""
    is_borrowed = analysis.stored.manifest["pooling"] == "stored"
    if not analysis.has_reference or len(analysis.platforms) < 2:
        way_out = "The report shows what joining its batches did: `result.report(out=FILE)`."
        if is_borrowed and not analysis.design.batches:
            way_out = "If the result that lent the calibration has both, validate that."
        raise InputError(
            f"There is nothing to validate: that takes the reference, {analysis.reference}, and another "
            f"platform. {way_out}"
        )
    if is_borrowed or not analysis.design.batches:
        return analysis
    corrected = _LessBatches(analysis.stored, analysis.moved, analysis.held)
    if sample_obstacle(corrected.design, analysis.dataset.source.measured):
        raise InputError(
            "There is nothing to validate: too few samples are on two platforms to predict one from another. "
            "The report shows what joining them did: `result.report(out=FILE)`."
        )
    if analysis.design.batch:
        log.info(
            "The batches' offsets are removed first. They were fitted to the hidden values too, so these "
            "errors are somewhat too small."
        )
    if analysis.design.alike:
        log.info("The platforms are joined by their shared samples alone here, and not taken to be alike.")
    return corrected


def compared_models(
    analysis: Analysis, beside: str | None, fit_range: tuple[float, float] | None
) -> dict[str, Model]:
    """The linear model, the result's own, and the one `beside`, none of which has seen any data.

    A result of `using=` has its stored calibration alone.
    """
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


@dataclass(frozen=True)
class Hiding:
    """A cohort whose reference lacks some `samples` and some `genes`. Nothing else is read through it."""

    dataset: Dataset
    whole: SampleSource
    n_reference: int
    samples: Sequence[int] = ()
    genes: Integers | None = None

    def read(self, samples: Sequence[int]) -> Chunk:
        chunk = self.dataset.chunk(samples)
        values, hidden = list(chunk.values), np.isin(samples, self.samples)[:, None]
        for channel in range(self.n_reference):
            values[channel] = np.where(hidden, np.nan, values[channel])[:, self._rows[channel]]
        runs = [self._visible(own) for own in chunk.runs]
        return replace(chunk.with_values(values), layout=self._layout, runs=runs)

    def refitted(self, model: Model) -> Model:
        """The model after its pilot and survey, and lending its calibration to samples that need one."""
        measured = self.whole.measured.copy()
        measured[list(self.samples), : self.n_reference] = False
        kept = _some_of_each_kind(measured, self.whole.shuffled)

        def replicates(run: Run) -> Floats:
            return self.whole.replicates(run)[:, self._rows[run.channel]]

        source = SampleSource(
            measured[kept],
            range(len(kept)),
            lambda places: self.read(kept[list(places)].tolist()),
            self.whole.genes,
            lambda place: self._visible(self.whole.runs(int(kept[place]))),
            replicates,
        )
        model = replace(model, calibration=model.pilot(source))
        if not model.surveys:
            return replace(model, calibration=replace(model.calibration, pooling="fallback"))
        moments = model.gather(map(self.read, self.dataset.in_chunks(kept.tolist())))
        return replace(model, calibration=model.conclude(moments))

    def _visible(self, runs: Sequence[Run]) -> list[Run]:
        return [run for run in runs if run.channel >= self.n_reference or run.sample not in self.samples]

    @cached_property
    def _rows(self) -> list[Booleans]:
        """Per channel, those that are not hidden."""
        positions, hidden = self.dataset.layout.positions, () if self.genes is None else self.genes
        return [~np.isin(genes, hidden) | (at >= self.n_reference) for at, genes in enumerate(positions)]

    @cached_property
    def _layout(self) -> Layout:
        layout = self.dataset.layout
        positions = [genes[rows] for genes, rows in zip(layout.positions, self._rows, strict=True)]
        return Layout.of(layout.n_genes, positions, layout.covariates)


def _some_of_each_kind(measured: Booleans, shuffled: Sequence[int]) -> Integers:
    """Samples in the `shuffled` order. A bridge is kept whole, however large the rest of the cohort."""
    order = np.asarray(shuffled)
    order = order[measured[order].any(axis=1)]
    kinds = np.unique(measured[order], axis=0, return_inverse=True)[1].ravel()
    firsts = [np.flatnonzero(kinds == kind)[:_MOST_SAMPLES] for kind in range(kinds.max() + 1)]
    return np.asarray(order[np.sort(np.concatenate(firsts))])
