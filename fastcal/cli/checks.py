"""The commands that check a result: report, identify, validate, outliers and verify."""

from pathlib import Path
from typing import Annotated

import typer

from fastcal.cli import options as shared
from fastcal.cli.options import Range, option
from fastcal.cli.terminal import say, say_table

# A screenful. The file has them all.
_MOST_ROWS = 20


def report(
    folder: shared.Folder,
    out: Annotated[Path, option("The page to write.", "FILE.html")],
    samples: shared.Samples = None,
    genes: Annotated[
        shared.Texts, option("A gene to plot across the samples. May be repeated.", "NAME", flag="--gene")
    ] = None,
    colour_by: Annotated[
        str | None, option("The sheet's column that colours the principal components.", "COLUMN")
    ] = None,
    comparison: Annotated[
        Path | None, option("A table from `fastcal compare` or `fastcal regress`, to plot.", "FILE")
    ] = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Show whether a calibration can be trusted, in one HTML file."""
    shared.serial_blas()
    shared.load(folder, moved).report(
        out,
        samples=samples or (),
        genes=genes or (),
        colour_by=colour_by,
        comparison=comparison,
        overwrite=overwrite,
        threads=threads,
    )
    say(f"The report is in {out}.")


def identify(
    folder: shared.Folder,
    out: shared.OutTable,
    corrected_sheet: Annotated[
        Path | None, option("Also write a sample sheet with the labels put right, to review.", "FILE")
    ] = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Check that each column is the sample that its label says."""
    shared.serial_blas()
    table = shared.load(folder, moved).identify(
        out=out, corrected_sheet=corrected_sheet, overwrite=overwrite, threads=threads
    )
    mismatches = table.filter("mismatch").drop("mismatch")
    if mismatches.height:
        say_table(mismatches.head(_MOST_ROWS))
    if table["own_correlation"].count():
        say(f"{mismatches.height:,} of {table.height:,} columns are mismatches. All are listed in {out}.")
    if corrected_sheet:
        say(f"Nothing was relabelled. Review {corrected_sheet}, then calibrate with it as --samples.")


def validate(
    folder: shared.Folder,
    across: Annotated[
        str,
        option(
            "genes (the default) hides some of the reference's genes; samples hides it in some samples, and "
            "scores changes within each gene.",
            "WHAT",
            flag="--across",
        ),
    ] = "genes",
    folds: Annotated[
        int, typer.Option(metavar="N", help="Into how many parts the genes or samples are split.")
    ] = 5,
    samples: shared.Samples = None,
    model: Annotated[
        str | None, option("One more model to compare: flexible or cohort.", "MODEL", flag="--model")
    ] = None,
    fit_range: Annotated[
        Range, option("The linear model's fit range, if not the result's.", "LOW HIGH")
    ] = None,
    out: Annotated[
        Path | None, option("Also write the figures, for each sample too, to this table.", "FILE")
    ] = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Check on hidden values of the reference whether calibration helps on these data."""
    table = shared.load(folder, moved).validate(
        samples,
        across=across,  # type: ignore[arg-type]
        folds=folds,
        model=model,  # type: ignore[arg-type]
        fit_range=fit_range,
        out=out,
        overwrite=overwrite,
        threads=threads,
    )
    say_table(
        table.filter(table["sample"].is_null()).drop("sample").sort("model", "predictor", maintain_order=True)
    )
    say("Errors are in log2. Coverage is that of 95% intervals, which include the reference's own error.")


def outliers(
    folder: shared.Folder,
    out: shared.OutTable,
    samples: shared.Samples = None,
    fdr: Annotated[float, typer.Option(help="The false discovery rate.")] = 0.01,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """List the genes on which the platforms disagree beyond their errors."""
    table = shared.load(folder, moved).outliers(
        samples, fdr=fdr, out=out, overwrite=overwrite, threads=threads
    )
    say(f"{table['gene'].n_unique():,} genes in {table['sample'].n_unique():,} samples are listed in {out}.")


def verify(folder: shared.Folder, threads: shared.Threads = None) -> None:
    """Check every stored byte of a result against its checksum."""
    found = shared.load(folder, None).verify(threads=threads)
    files = f"{found.n_files:,} files ({found.n_bytes / 1e6:,.1f} MB)"
    if found.unchecked:
        say(f"The {files} of {folder} can be read, but without checksums their values cannot be checked.")
    else:
        say(f"{folder} is intact: all {files} match their checksums.")
