"""`fastcal calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fastcal
from fastcal.cli import options as shared
from fastcal.cli.options import READING, Range, Texts, by_name, number, option, split_commas
from fastcal.cli.spelling import flag_of
from fastcal.cli.terminal import say, say_message
from fastcal.core.errors import InputError, examples, quote

_PLATFORMS, _MODEL, _RUN = "Platforms", "The model", "Running"
# Without a name these apply to every platform; `calibrate` itself places the other two.
_FOR_ALL = ("scale", "orientation", "delimiter", "decimal", "encoding", "collapse", "last_cycle")
_PLACED = ("lengths", "pseudocount")
# Each with an example.
_NUMBERS = {"pseudocount": "0.5", "last_cycle": "40"}


def calibrate(
    context: typer.Context,
    out: Annotated[Path, option("The folder for the result.", "DIR")],
    qpcr: Annotated[Texts, option("Short for --platform qpcr=FILE.", "FILE", _PLATFORMS)] = None,
    microarray: Annotated[Texts, option("Short for --platform microarray=FILE.", "FILE", _PLATFORMS)] = None,
    rnaseq: Annotated[Texts, option("Short for --platform rnaseq=FILE.", "FILE", _PLATFORMS)] = None,
    platform: Annotated[
        Texts, option("A platform's table, or a folder or quoted glob of its files.", "NAME=FILE", _PLATFORMS)
    ] = None,
    reference: Annotated[
        str | None,
        option("The platform whose units the levels are in. By default, qpcr.", "NAME", _PLATFORMS),
    ] = None,
    samples: Annotated[
        Path | None, option("The sample sheet, which says what each sample is.", "SHEET", _PLATFORMS)
    ] = None,
    sample_column: Annotated[
        str | None, option("Its column that names the samples, if two could.", "COLUMN", _PLATFORMS)
    ] = None,
    relative: Annotated[
        Texts, option("A platform of log ratios or z-scores. May be repeated.", "NAME", _PLATFORMS)
    ] = None,
    scale: shared.Scale = None,
    lengths: shared.Lengths = None,
    pseudocount: Annotated[
        Texts, option("Added to counts, so that zeros are not missing.", "[NAME=]N", READING)
    ] = None,
    tmm: Annotated[bool, option("Scale library sizes by TMM factors.", None, READING, "--tmm")] = False,
    housekeeping: Annotated[
        Texts, option("Genes for delta Ct, or for --normalise housekeeping.", "GENE...", READING)
    ] = None,
    mapping: shared.Mapping = None,
    collapse: Annotated[
        Texts, option("How a gene's rows are merged: sum or mean.", "[NAME=]RULE", READING)
    ] = None,
    plate_layout: shared.PlateLayout = None,
    last_cycle: shared.LastCycle = None,
    orientation: shared.Orientation = None,
    id_column: shared.IdColumn = None,
    measure: shared.Measure = None,
    worksheet: shared.Worksheet = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    fit_range: Annotated[
        Range, option("Fit only on genes whose log2 reference value lies here.", "LOW HIGH", _MODEL)
    ] = None,
    model: Annotated[
        str,
        option(
            "linear (the default); flexible, for floors and failed assays; cohort, which calibrates each "
            "gene across the samples; or auto, which chooses.",
            "MODEL",
            _MODEL,
            "--model",
        ),
    ] = "linear",
    normalise: Annotated[
        str,
        option(
            "How much of a sample's overall shift is removed: auto (the default), what the evidence says is "
            "technical; typical, all; housekeeping, that of those genes; or none.",
            "RULE",
            _MODEL,
        ),
    ] = "auto",
    batch: Annotated[
        str | None,
        option("The sheet's column of plates, lots or studies. Repeats join them.", "COLUMN", _MODEL),
    ] = None,
    alike: Annotated[
        str | None,
        option(
            "Join batches whose samples are alike apart from these terms, as in '~ 1'.", "FORMULA", _MODEL
        ),
    ] = None,
    labs: Annotated[
        bool, option("Model the sheet's site column, not average over it.", None, _MODEL, "--labs")
    ] = False,
    shared_errors: Annotated[
        Texts, option("Platforms with an error in common. May be repeated.", "A,B", _MODEL)
    ] = None,
    covariates: Annotated[
        Path | None, option("Numbers about each gene, such as log length and GC.", "FILE", _MODEL)
    ] = None,
    variance_ratio: Annotated[
        float | None,
        option("For two platforms: the other's error variance over the reference's.", "R", _MODEL),
    ] = None,
    ratio_from: Annotated[Path | None, option("Take that ratio from a stored result.", "DIR", _MODEL)] = None,
    pool: Annotated[
        bool, option("Lend the cohort's calibration to samples short of anchors.", None, _MODEL, "--pool")
    ] = False,
    using: Annotated[Path | None, option("Apply a stored result's calibration.", "DIR", _MODEL)] = None,
    scheduler: Annotated[str | None, option("Run on this Dask cluster.", "ADDRESS", _RUN)] = None,
    chunk_size: Annotated[
        int | None, option("Samples held in memory at once. It changes no number.", "N", _RUN)
    ] = None,
    batch_size: Annotated[int | None, option("The same as --chunk-size.", "N", _RUN)] = None,
    keep_inputs: Annotated[
        bool, option("Copy Parquet and Arrow inputs into the result.", None, _RUN, "--keep-inputs")
    ] = False,
    precision: Annotated[
        str,
        option("double (the default), or single for float32 and a smaller result.", "double|single", _RUN),
    ] = "double",
    strict: Annotated[
        bool, option("Make a sample without levels an error, as for a pipeline.", None, _RUN, "--strict")
    ] = False,
    strict_identity: Annotated[
        bool, option("Make a swapped or mislabelled column an error.", None, _RUN, "--strict-identity")
    ] = False,
    resume: Annotated[bool, option("Finish an interrupted run.", None, _RUN, "--resume")] = False,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Give every gene one level and a standard error, across platforms or batches."""
    shared.serial_blas()
    given = dict(locals())
    tables = {name: given[name] for name in ("qpcr", "microarray", "rnaseq") if given[name]}
    for name, path in by_name("--platform", platform).items():
        if tables.setdefault(str(name), path) is not path:
            raise InputError(f"--{name} and --platform {name}=... give the same platform. Leave one out.")
    own, placed = _platform_options(given, list(tables))
    for name in split_commas(relative):
        if name not in tables:
            raise InputError(f"--relative names {quote(name)}, but the platforms are {examples(tables, 10)}.")
        own[name]["relative"] = True
    # --batch and --alike imply their model, unless another is named.
    if (source := context.get_parameter_source("model")) and source.name != "DEFAULT":
        placed["model"] = model
    result = fastcal.calibrate(
        {name: fastcal.Platform(path, **own[name]) for name, path in tables.items()},
        samples=samples,
        sample_column=sample_column,
        reference=reference,
        tmm=tmm,
        housekeeping=split_commas(housekeeping),
        fit_range=fit_range,
        normalise=normalise,  # type: ignore[arg-type]
        batch=batch,
        alike=alike,
        labs=labs,
        shared_errors=[split_commas([group]) for group in shared_errors or ()],
        covariates=covariates,
        variance_ratio=variance_ratio,
        ratio_from=ratio_from,
        pool=pool,
        using=using,
        out=out,
        keep_inputs=keep_inputs,
        resume=resume,
        overwrite=overwrite,
        threads=threads,
        chunk_size=chunk_size,
        batch_size=batch_size,
        scheduler=scheduler,
        precision=precision,  # type: ignore[arg-type]
        strict=strict,
        strict_identity=strict_identity,
        **placed,
    )
    say_message(result.summary())
    if "ok" in result.samples["status"]:
        say(f"\nThe result is in {out}. Use it with fastcal report, compare or export.")
    else:
        say(f"\nNo sample was calibrated, so {out} holds no levels. Mend what is named above and run again.")


def _platform_options(
    given: dict[str, Any], names: list[str]
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Each platform's own options, and those that `calibrate` is to place."""
    own: dict[str, dict[str, Any]] = {name: {} for name in names}
    placed = {}
    for name in dict.fromkeys((*shared.READ_OPTIONS, *_FOR_ALL, *_PLACED, "mapping")):
        values: dict[str | None, Any] = by_name(flag_of(name), given[name], names)
        if name in _NUMBERS:
            values = {key: number(flag_of(name), text, _NUMBERS[name]) for key, text in values.items()}
        bare = values.pop(None, None)
        if bare is not None:
            if name in _PLACED:
                placed[name] = bare
            elif name in _FOR_ALL or len(names) == 1:
                values = dict.fromkeys(names, bare) | values
            elif name == "plate_layout" and "qpcr" in names:
                values = {"qpcr": bare} | values
            else:
                raise InputError(
                    f"{flag_of(name)} needs the platform that it is for, as in {flag_of(name)} NAME={bare}."
                )
        for platform, value in values.items():
            own[str(platform)][name] = value
    return own, placed
