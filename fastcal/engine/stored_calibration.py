"""Applying another result's calibration, once it is known to be about the same kind of measurements."""

from dataclasses import replace

from fastcal.core.calibration import Calibration, Pool, SampleSource
from fastcal.core.errors import InputError, examples
from fastcal.core.mentions import option
from fastcal.dataset.assemble import Assembly
from fastcal.engine.analysis import Analysis
from fastcal.models.design import Design
from fastcal.models.interface import Lender
from fastcal.models.linear.borrowing import with_ratio_of
from fastcal.models.registry import make_model


def stored_calibration(
    design: Design, source: Analysis, assembly: Assembly, samples: SampleSource
) -> tuple[Design, Calibration]:
    _matching_pool("using", design, source, assembly)
    if undeclared := set(design.relative) - set(source.design.relative):
        raise InputError(
            f"The result given to `using=` did not take {examples(sorted(undeclared))} as relative. Leave "
            "out `relative=True`, or give values of the kind that it had."
        )
    relative = tuple(platform for platform in source.design.relative if platform in design.platforms)
    design = replace(design, shared_errors=source.design.shared_errors, relative=relative)
    if design.normalise == "auto":
        design = replace(design, normalise=source.design.normalise, housekeeping=source.design.housekeeping)
    stored = source.stored
    calibrated = {stored.samples[place]: place for place in stored.calibrated}
    lender = Lender(
        source.model,
        stored.genes.to_pylist(),
        stored.calibrated,
        [calibrated.get(sample, -1) for sample in assembly.dataset.samples],
        lambda places: stored.matrices(places, ["level", "relative_se"]),
    )
    return design, make_model(design).borrow(lender, samples)


def with_stored_ratio(design: Design, source: Analysis, assembly: Assembly) -> Design:
    pool = _matching_pool("ratio_from", design, source, assembly)
    # A pool of two channels that was given no ratio had to assume one.
    is_estimated = len(source.design.channels) > 2 or source.design.variance_ratio is not None
    with_ratio = with_ratio_of(pool.fit, source.design, design) if is_estimated else None
    if with_ratio is None:
        raise InputError(
            "The result given to `ratio_from=` has no independent error variance for both platforms. Give "
            "`variance_ratio=`."
        )
    return with_ratio


def _matching_pool(name: str, design: Design, source: Analysis, assembly: Assembly) -> Pool:
    given = f"The result given to {option(name)}"
    if (pool := source.calibration.pool) is None:
        lends = "using" in source.model.options
        why = "has no calibrated sample" if lends else f"is of the {source.design.model} model"
        raise InputError(
            f"{given} {why}, so it has no calibration to lend. Give a result of the linear model."
        )
    if unknown := [channel.label for channel in design.channels if channel not in source.design.channels]:
        known = examples((channel.label for channel in source.design.channels), 10)
        raise InputError(
            f"{given} has no platform {examples(unknown)}. It has {known}: use the same names, and "
            "`labs=True` if it did."
        )
    for entry in source.stored.manifest["inputs"]:
        if platform := assembly.dataset.platforms.get(entry["platform"]):
            housekeeping = [assembly.dataset.genes[gene] for gene in platform.housekeeping]
            theirs = _unit(entry["unit"], entry["housekeeping"], by_tmm=bool(entry["tmm"]))
            ours = _unit(platform.unit, housekeeping, by_tmm=platform.name in assembly.tmm)
            if theirs != ours:
                raise InputError(
                    f"{given} has {platform.name} as {theirs}, but here it is {ours}. Give the same "
                    "`scale=`, `lengths=`, `pseudocount=`, `tmm=` and `housekeeping=`."
                )
    if design.covariates != source.design.covariates:
        raise InputError(
            f"{given} has the covariates {examples(source.design.covariates)}. Give the same, in the same "
            "order, with `covariates=`."
        )
    return pool


def _unit(unit: str, housekeeping: list[str], *, by_tmm: bool) -> str:
    return " ".join([f"{unit} by TMM" if by_tmm else unit, *housekeeping])
