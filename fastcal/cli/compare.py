"""`fastcal compare` and `fastcal regress`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

import typer

from fastcal.cli import options as shared
from fastcal.cli.options import Texts, option, split_commas
from fastcal.cli.terminal import say, say_table
from fastcal.core.errors import InputError

if TYPE_CHECKING:
    import polars as pl

_GROUPS, _MANY = "Groups", "Many comparisons"

_OUT = "The table to write: .tsv, .csv, .tsv.gz, .csv.gz, .parquet or .arrow; or .rnk for GSEA."

OutComparison = Annotated[Path, option(_OUT, "FILE")]
Fdr = Annotated[float, typer.Option(metavar="RATE", help="The false discovery rate.")]
MinFoldChange = Annotated[float, option("Test against changes up to this ratio, such as 1.5.", "RATIO")]
Sheet = Annotated[Path | None, option("A sheet with further columns about the samples.", "SHEET", _GROUPS)]
SampleColumn = Annotated[
    str | None, option("Its column that names the samples, if two could.", "COLUMN", _GROUPS)
]
Meta = Annotated[
    str | None,
    option("Test within each study of this column, and pool by random effects.", "COLUMN", _GROUPS),
]
Prior = Annotated[
    Literal["trend", "constant"],
    option(
        "trend (the default) lets the prior variance follow the intensity, and weighs small counts.",
        "trend|constant",
        _GROUPS,
    ),
]


class _Options(TypedDict):
    """Those that one comparison and many have in common."""

    by: str | None
    adjust: list[str]
    design: str | None
    samples: Path | None
    sample_column: str | None
    meta: str | None
    prior: Literal["trend", "constant"]
    platform: str | None
    fdr: float
    min_fold_change: float
    overwrite: bool
    threads: int | None


def compare(
    folder: shared.Folder,
    first: Annotated[
        str | None, typer.Argument(help="A sample, or with --by a group.", show_default=False)
    ] = None,
    second: Annotated[
        str | None, typer.Argument(help="Changes are FIRST minus SECOND.", show_default=False)
    ] = None,
    out: Annotated[Path | None, option(f"{_OUT} Without it, only a summary is shown.", "FILE")] = None,
    test: Annotated[
        Literal["z", "paired"] | None, option("For two samples: z (the default) or paired.", "z|paired")
    ] = None,
    fdr: Fdr = 0.05,
    min_fold_change: MinFoldChange = 1.0,
    platform: Annotated[
        str | None, option("Test on this platform alone, and show the overlap.", "NAME")
    ] = None,
    by: Annotated[
        str | None,
        option(
            "The sheet's column that holds the groups. Alone: each group against the rest.", "COLUMN", _GROUPS
        ),
    ] = None,
    adjust: Annotated[
        Texts, option("Columns to adjust for, such as batch or age:number.", "COLUMN...", _GROUPS)
    ] = None,
    design: Annotated[
        str | None,
        option('In place of --adjust, a formula such as "~ age + (1|subject)".', "FORMULA", _GROUPS),
    ] = None,
    samples: Sheet = None,
    sample_column: SampleColumn = None,
    meta: Meta = None,
    prior: Prior = "trend",
    pairs: Annotated[Path | None, option("A table of pairs: first, second.", "FILE", _MANY)] = None,
    against: Annotated[
        str | None,
        option("Compare every other sample, or with --by every other group, with this one.", "NAME", _MANY),
    ] = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Find the genes that differ between two samples, or two groups."""
    shared.serial_blas()
    result = shared.load(folder, moved)
    options = _Options(
        by=by,
        adjust=split_commas(adjust),
        design=design,
        samples=samples,
        sample_column=sample_column,
        meta=meta,
        prior=prior,
        platform=platform,
        fdr=fdr,
        min_fold_change=min_fold_change,
        overwrite=overwrite,
        threads=threads,
    )
    if pairs is not None or against is not None or (by is not None and first is None):
        if first is not None:
            raise InputError(
                "--pairs and --against cannot be combined with FIRST and SECOND. Give one or the other."
            )
        if out is None:
            raise InputError("Many comparisons are written to a file as they are made. Give --out FILE.")
        counts = result.compare_many(pairs, against=against, test=test or "z", out=out, **options)
        say_table(counts.head(10))
        say(f"{counts.height:,} comparisons at FDR {fdr:g} are in {out}.")
        return
    if first is None or second is None:
        raise InputError(
            "Name what to compare, as in `fastcal compare DIR A B`, or give --pairs or --against."
        )
    table = result.compare(first, second, test=test, out=out, **options)
    say_comparison(table, first, second, fdr)
    if platform is not None and by is None:
        say(f"\nCalls with all platforms, and with {platform} alone:")
        say_table(result.overlap(first, second, platform=platform, fdr=fdr, min_fold_change=min_fold_change))
    say(f"\nThe table is in {out}." if out else "\nTo keep the table of all genes, give --out FILE.")


def regress(
    folder: shared.Folder,
    design: Annotated[
        str, option('A formula over the sample sheet, such as "~ arm + (1|subject)".', "FORMULA")
    ],
    out: OutComparison,
    term: Annotated[str | None, option("The term to test. By default, the formula's last.", "TERM")] = None,
    contrast: Annotated[
        str | None, option("In place of --term, a weighted sum of coefficients.", "CONTRAST")
    ] = None,
    fdr: Fdr = 0.05,
    min_fold_change: MinFoldChange = 1.0,
    platform: Annotated[str | None, option("Test on this platform alone.", "NAME")] = None,
    samples: Sheet = None,
    sample_column: SampleColumn = None,
    meta: Meta = None,
    prior: Prior = "trend",
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Find the genes that follow a dose, an age, several tissues or an interaction."""
    shared.serial_blas()
    table = shared.load(folder, moved).regress(
        design,
        term=term,
        contrast=contrast,
        samples=samples,
        sample_column=sample_column,
        meta=meta,
        prior=prior,
        platform=platform,
        fdr=fdr,
        min_fold_change=min_fold_change,
        out=out,
        overwrite=overwrite,
        threads=threads,
    )
    called = table.filter("significant")
    found = f"{called.height:,} of {table['p_value'].count():,} genes tested are significant at FDR {fdr:g}"
    if table["log2_fold_change"].count():
        up = int((called["log2_fold_change"] > 0).sum())
        say(f"{found}: {up:,} up and {called.height - up:,} down.")
        _say_top_genes(called, "log2_fold_change", "se")
    else:
        say(f"{found}.")
        _say_top_genes(called, "statistic")
    say(f"\nThe table is in {out}.")


def say_comparison(table: "pl.DataFrame", first: str, second: str, fdr: float) -> None:
    called = table.filter("significant")
    higher = int((called["log2_fold_change"] > 0).sum())
    say(
        f"{called.height:,} of {table['p_value'].count():,} genes tested differ at FDR {fdr:g}: "
        f"{higher:,} higher in {first}, and {called.height - higher:,} in {second}."
    )
    _say_top_genes(called, "log2_fold_change", "se")


def _say_top_genes(called: "pl.DataFrame", *columns: str) -> None:
    if called.height:
        say_table(called.sort("p_value", "gene").head(5).select("gene", *columns, "q_value"))
