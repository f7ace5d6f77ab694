"""From a request to a plan: read and align the tables, settle the design, and run the model's pilot."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from fastcal.core.calibration import Calibration, SampleSource
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, announce
from fastcal.dataset.assemble import Assembly, Inputs, assemble
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.defaults import is_set
from fastcal.dataset.gene_tables import as_spelled_in, read_gene_list
from fastcal.engine.analysis import Analysis
from fastcal.engine.plan import Plan
from fastcal.engine.request import Request
from fastcal.engine.stored_calibration import stored_calibration, with_stored_ratio
from fastcal.models.choice import (
    AUTO,
    Choice,
    choose_model,
    needs_joining,
    not_taken,
    shared_samples,
    suits_cohort,
)
from fastcal.models.cohort.links import gene_obstacle
from fastcal.models.design import Design
from fastcal.models.registry import make_model, model_class
from fastcal.readers.matrices import Scratch

_MODEL_OPTIONS = (
    "fit_range",
    "labs",
    "shared_errors",
    "covariates",
    "pool",
    "using",
    "variance_ratio",
    "ratio_from",
    "relative",
    "batch",
    "alike",
)
# Each takes several numbers for every gene, and so many take about 5 GiB for 20,000.
_MOST_BATCHES = 1000
# The spread between samples cannot be judged from fewer.
_LEAST_DONORS = 3
# The paper's anchors are on three platforms, and more platforms need no more than that.
_ANCHOR_PLATFORMS = 3


def read_inputs(request: Request, scratch: Scratch, threads: int) -> Assembly:
    return assemble(_inputs(request), scratch, threads)


def make_plan(request: Request, assembly: Assembly) -> Plan:
    try:
        return _plan_for(request, assembly)
    except InputError:
        # No summary will show these, and one may be the cause.
        announce(note for note in assembly.notes if note.warning)
        raise


def _plan_for(request: Request, assembly: Assembly) -> Plan:
    design = Design(
        assembly.dataset.channels,
        request.model_name,
        request.fit_range,
        tuple(map(tuple, request.shared_errors)),
        assembly.covariate_names,
        request.variance_ratio,
        relative=request.relative,
        counts=_counts(assembly.dataset),
        normalise=request.normalise,
        batch=request.batch,
        alike=request.alike,
        housekeeping=_housekeeping(request, assembly.dataset),
    )
    design, source = _with_batches(design, request, assembly.dataset), assembly.dataset.source
    if request.alike_terms:
        source = replace(source, features=request.alike_terms(assembly.dataset.samples, assembly.details))
    if request.ratio_from:
        design = with_stored_ratio(design, request.ratio_from, assembly)
    choice = None
    if request.model == AUTO:
        choice = _choose(request, design, source)
        design = replace(design, model=choice.model)
    if request.using:
        design, calibration = stored_calibration(design, request.using, assembly, source)
    else:
        calibration = make_model(design).pilot(source)
    if request.pool:
        calibration = _lending(calibration)
    assembly.notes.extend(_few_donors(calibration) + _alike_platforms(design, assembly))
    chunk_size = request.chunk_size or model_class(design.model).chunk_size or assembly.dataset.chunk_size
    plan = Plan(assembly, design, request.reference_name, request.recorded(), calibration, chunk_size)
    return replace(plan, choice=choice.to_json()) if choice else plan


def model_options(request: Request) -> set[str]:
    """The options in the request that some model does not take."""
    return {name for name in _MODEL_OPTIONS if is_set(getattr(request, name))}


def cohort_model_in_reach(analysis: Analysis) -> Choice | None:
    """Whether `model='auto'` would take the cohort model for this result's samples, or with `alike=`.

    The choice's `options` are those of the result that would have to be left out. A result that has a gene's
    own terms already, or that applies a stored calibration, gets None.
    """
    manifest = analysis.stored.manifest
    if manifest.get("gene_parameters") or manifest["pooling"] == "stored":
        return None
    design, measured = analysis.design, analysis.dataset.source.measured
    if not (reason := suits_cohort(design, measured)):
        design = replace(design, batches=analysis.dataset.batches)
        reason = "alike" if needs_joining(design, measured) else None
    if reason is None or gene_obstacle(design, measured, analysis.dataset.layout):
        return None
    given = {name for name in _MODEL_OPTIONS if is_set(manifest["options"].get(name))}
    return Choice("cohort", reason, shared_samples(measured), not_taken("cohort", given))


def _with_batches(design: Design, request: Request, dataset: Dataset) -> Design:
    if design.batch is None and design.alike is None:
        return design
    if len(dataset.batches) > _MOST_BATCHES:
        raise InputError(
            f"The column {quote(str(design.batch))} gives {len(dataset.batches):,} batches, over the limit "
            f"of {_MOST_BATCHES:,}. Check that it names plates or runs, and not samples. Otherwise "
            "calibrate some of them, and join the rest to those with `using=DIR`."
        )
    return replace(design, batches=dataset.batches)


def _housekeeping(request: Request, dataset: Dataset) -> tuple[str, ...]:
    """The genes that `normalise='housekeeping'` takes the shift from."""
    if request.normalise != "housekeeping":
        return ()
    lists = [request.defaults["housekeeping"], *(one.housekeeping for one in request.platforms.values())]
    given = [gene for own in lists if is_set(own) for gene in read_gene_list(own, "the housekeeping genes")]
    if not given:
        raise InputError("`normalise='housekeeping'` needs the genes. Name them with `housekeeping=`.")
    wanted = as_spelled_in(given, pl.Series(dataset.genes))
    if absent := sorted(set(wanted) - set(dataset.genes)):
        raise InputError(
            f"No table has the housekeeping genes {examples(absent)}. Choose among their genes, such as "
            f"{examples(dataset.genes)}."
        )
    return tuple(sorted(set(wanted)))


def _choose(request: Request, design: Design, source: SampleSource) -> Choice:
    if request.using:
        return Choice(request.model_name, "stored", shared_samples(source.measured))
    return choose_model(design, model_options(request), source)


def _platforms_needed(request: Request) -> int:
    """How many platforms some sample and some gene must be on."""
    if request.using or request.batch or request.alike:
        return 1
    if request.model == AUTO:
        return 2
    needs_anchors = model_class(request.model).needs_anchors
    return min(len(request.platforms), _ANCHOR_PLATFORMS) if needs_anchors else 1


def _inputs(request: Request) -> Inputs:
    reference_first = sorted(request.platforms, key=lambda name: name != request.reference_name)
    platforms = {name: request.platforms[name] for name in reference_first}
    return Inputs(
        platforms,
        request.samples,
        request.covariates,
        request.labs,
        request.defaults | {"normalise": request.normalise},
        batch=request.batch,
        sample_column=request.sample_column,
        platforms_needed=_platforms_needed(request),
        stored_tmm=request.using.tmm_references() if request.using else {},
        stored_genes=_stored_genes(request.using),
    )


def _stored_genes(source: Analysis | None) -> Sequence[str]:
    """The genes that a new table's must be matched to, since the stored calibration has terms for each."""
    return source.stored.genes.to_pylist() if source and source.calibration.genes is not None else ()


def _counts(dataset: Dataset) -> tuple[str, ...]:
    """A pseudocount is a background of sorts, so it takes a platform off this list."""
    platforms = dataset.platforms.items()
    return tuple(name for name, own in platforms if own.column_scales == {"counts"} and not own.pseudocount)


def _lending(calibration: Calibration) -> Calibration:
    if calibration.pool is None:
        raise InputError(
            "`pool=True` needs at least one sample that can be calibrated on its own, and there is none. "
            "Try `using=DIR`."
        )
    return replace(calibration, pooling="fallback")


def _few_donors(calibration: Calibration) -> list[Note]:
    pool = calibration.pool
    if calibration.pooling == "none" or pool is None or pool.n_donors >= _LEAST_DONORS:
        return []
    text = (
        f"the borrowed calibration rests on {pool.n_donors} sample(s), so its standard errors miss most of "
        "the variation between samples"
    )
    return [Note("few_donors", pool.n_donors, text, warning=True)]


def _alike_platforms(design: Design, assembly: Assembly) -> list[Note]:
    """Three platforms have no test of fit, so this is the only warning that two sequencers would get."""
    counting = {
        source
        for source, channel in zip(design.sources, design.channels, strict=True)
        if "counts" in assembly.dataset.platforms[channel.platform].column_scales
    }
    if len(counting) < 2:
        return []
    text = (
        f"{examples(sorted(counting))} are all counts, and taken to err independently; if they are RNA-Seq, "
        "standard errors are too small unless they are declared with `shared_errors=`"
    )
    return [Note("alike_platforms", len(counting), text, warning=True)]
