"""`fastcal.calibrate`."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from fastcal.api.checks import as_list, checked_chunk_size, checked_range
from fastcal.api.request import DEFAULT_MODEL, alike_terms, as_platforms, check_request, implied_model
from fastcal.api.result import Result, analysis_of
from fastcal.core.arguments import checked
from fastcal.core.errors import InputError, require_choice
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.core.threads import thread_count
from fastcal.dataset.platform import Platform
from fastcal.diagnostics.identity.check import CheckDuringRun
from fastcal.engine.cluster import Scheduler
from fastcal.engine.request import Request
from fastcal.engine.run import Output, Progress, run_in_memory, run_to_disk
from fastcal.kernels.ahead import compiling_ahead, of_a_calibration
from fastcal.models.choice import AUTO
from fastcal.readers.kinds import PlatformSource, Source
from fastcal.report.identities import require_right_labels
from fastcal.report.uncalibrated import require_calibrated
from fastcal.report.warnings import warn_of_run
from fastcal.store.schemas import NUMBERS


@fork_safe
@checked
def calibrate(
    platforms: Mapping[str, PlatformSource | Platform],
    *,
    samples: Source | None = None,
    sample_column: str | None = None,
    reference: str | None = None,
    lengths: Source | None = None,
    pseudocount: float | None = None,
    tmm: bool = False,
    housekeeping: Sequence[str] = (),
    fit_range: tuple[float, float] | None = None,
    model: Literal["linear", "flexible", "cohort", "auto"] = DEFAULT_MODEL,
    labs: bool = False,
    shared_errors: Sequence[Sequence[str]] = (),
    covariates: Source | None = None,
    variance_ratio: float | None = None,
    ratio_from: Result | StrPath | None = None,
    pool: bool = False,
    using: Result | StrPath | None = None,
    out: StrPath | None = None,
    keep_inputs: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    batch_size: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    precision: Literal["double", "single"] = "double",
    strict: bool = False,
    strict_identity: bool = False,
    chunk_size: int | None = None,
    normalise: Literal["auto", "typical", "housekeeping", "none"] = "auto",
    batch: str | None = None,
    alike: str | None = None,
) -> Result:
    """Give every gene one level and a standard error in each sample (Sun, Kuczek and Zhu 2014).

    A sample that cannot be calibrated gets a status in `Result.samples`, and the rest go on. Warnings go to
    the `fastcal` logger.

    Args:
        platforms: Each platform's name, and its table or a `Platform`.
        samples: The sample sheet. Without one, samples match by column name.
        sample_column: The sheet's column that names the samples, if two could.
        reference: The platform whose log2 units the levels are in. By default `qpcr`, or the only one. A
            level leaves out the reference's own bias for a gene; `Result.translate` gives its own values.
        lengths: A table of gene lengths, with which counts become RPKM, for every platform of counts.
        pseudocount: Added before the log, so that zeros are not missing, for every platform of counts.
        tmm: Scale library sizes by TMM factors, for every platform of counts.
        housekeeping: Genes whose mean Ct is subtracted in each column, for every platform of Ct. See
            also `normalise`.
        fit_range: Only genes whose reference value lies in it are anchors; the rest are extrapolated.
        model: `linear` fits each sample alone, and so does `flexible`, with floors, unequal errors and
            failed assays. `cohort` calibrates each gene across the samples. `auto` chooses among them.
        labs: Model the sheet's `site` column, where otherwise sites are averaged.
        shared_errors: Groups of platforms with an error in common, such as `[("hiseq", "solid")]`.
        covariates: A table of genes and numbers, such as log length, that bias the other platforms.
        variance_ratio: For two platforms, the other's error variance over the reference's.
        ratio_from: A result to take that ratio from.
        pool: Give the cohort's calibration to samples that lack a platform or have too few anchors.
        using: A result whose calibration is applied to all samples.
        out: The folder to stream the result to. Without it, the result is held in memory.
        keep_inputs: Copy Parquet and Arrow inputs into the result, not only refer to them.
        resume: Finish an interrupted run in `out`.
        overwrite: Replace the result in `out`, once the new one is complete.
        threads: By default, the cores that this process may use.
        batch_size: The same as `chunk_size`, by its earlier name.
        scheduler: A Dask `Client`, a cluster, or a scheduler's address.
        progress: Called with the numbers of samples done and in all. Where a model makes two passes, a
            sample counts for a half in each.
        precision: `single` stores levels and errors as float32, in little more than half the bytes.
        strict: Make a sample without levels an error. A result on disk is still written.
        strict_identity: Likewise for a column that `Result.identify` finds to be another sample.
        chunk_size: Samples held in memory at once, and in a file of the result. It changes no number.
        normalise: How much of a sample's overall shift is removed. `auto`: what there is evidence is
            technical. `typical`: all of it. `housekeeping`: that of those genes. `none`: nothing from the
            reference. It applies to the cohort model's levels, and to every model's group tests.
        batch: The sheet's column that names each run's plate, lot or study. Samples that were run in several
            batches join them. It implies the cohort model, and needs only one platform.
        alike: A formula, such as `~ 1` or `~ group`, apart from whose terms the samples of all batches and
            platforms are alike. It joins those that share no sample, for the levels and never for a test.

    Returns:
        The result, which reads from `out` if that is given.

    Raises:
        InputError: A table or an option cannot be used, or a strict run found a fault.
        ResultError: The result cannot be written, another one cannot be read, or the cluster failed.

    Example:
        >>> import fastcal
        >>> data = fastcal.simulate(genes=500, samples=3)
        >>> fastcal.calibrate(data.platforms).samples["status"].to_list()
        ['ok', 'ok', 'ok']
    """
    request = Request(
        platforms=as_platforms(platforms),
        samples=samples,
        sample_column=sample_column,
        reference=reference,
        defaults={
            "lengths": lengths,
            "pseudocount": pseudocount,
            "tmm": tmm,
            "housekeeping": as_list(housekeeping),
        },
        fit_range=checked_range("fit_range", fit_range),
        model=implied_model(model, batch, alike) if using is None else str(model),
        normalise=normalise,
        batch=batch,
        alike=alike,
        alike_terms=None if alike is None else partial(alike_terms, alike),
        labs=labs,
        shared_errors=[as_list(group) for group in shared_errors],
        covariates=covariates,
        variance_ratio=variance_ratio,
        ratio_from=None if ratio_from is None else analysis_of(ratio_from),
        pool=pool,
        using=None if using is None else analysis_of(using),
        chunk_size=checked_chunk_size(chunk_size, batch_size),
        precision=precision,
    )
    check_request(request)
    require_choice("precision", precision, NUMBERS)
    threads, progress = thread_count(threads), progress or (lambda done, total: None)
    labels = CheckDuringRun()
    if out is None and (keep_inputs or resume or overwrite or scheduler is not None):
        raise InputError(
            "`keep_inputs=`, `resume=`, `overwrite=` and `scheduler=` are for a result on disk. Give "
            "`out=DIR` as well."
        )
    is_cohort = request.model_name in (AUTO, "cohort")
    with compiling_ahead(of_a_calibration(len(platforms), is_cohort=is_cohort), threads):
        if out is None:
            analysis = run_in_memory(request, threads, progress, labels.begin)
        else:
            output = Output(folder=Path(out), keep_inputs=keep_inputs, resume=resume, overwrite=overwrite)
            analysis = run_to_disk(request, output, threads, scheduler, progress, labels.begin)
    labels.finish(analysis, threads)
    warn_of_run(analysis, threads)
    if strict:
        require_calibrated(analysis.stored)
    if strict_identity:
        require_right_labels(analysis, threads)
    return Result(analysis, request.using)
