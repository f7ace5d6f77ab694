"""`fastcal compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastcal.cli import options as shared
from fastcal.cli.options import Texts, option, split_commas
from fastcal.cli.terminal import say, say_table
from fastcal.errors import InputError

if TYPE_CHECKING:
    import polars as pl

_GROUPS, _MANY = "Groups", "Many comparisons"


def compare(
    folder: shared.Folder,
    out: shared.OutTable,
    first: Annotated[
        str | None, typer.Argument(help="A sample, or with --by a group.", show_default=False)
    ] = None,
    second: Annotated[
        str | None, typer.Argument(help="Changes are FIRST minus SECOND.", show_default=False)
    ] = None,
    test: Annotated[str | None, option("For two samples: z (the default) or paired.", "z|paired")] = None,
    fdr: Annotated[float, typer.Option(help="The false discovery rate.")] = 0.05,
    min_fold_change: Annotated[
        float, option("Test against changes up to this ratio, such as 1.5.", "RATIO")
    ] = 1.0,
    platform: Annotated[
        str | None, option("Test on this platform alone, and show the overlap.", "NAME")
    ] = None,
    by: Annotated[str | None, option("The sheet's column that holds the groups.", "COLUMN", _GROUPS)] = None,
    adjust: Annotated[
        Texts, option("Columns to adjust for, such as batch or age:number.", "COLUMN...", _GROUPS)
    ] = None,
    samples: Annotated[
        Path | None, option("A sheet with further columns about the samples.", "SHEET", _GROUPS)
    ] = None,
    pairs: Annotated[Path | None, option("A table of pairs: first, second.", "FILE", _MANY)] = None,
    against: Annotated[
        str | None, option("Compare every other sample with this one.", "SAMPLE", _MANY)
    ] = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Find the genes that differ between two samples, or two groups."""
    result = shared.load(folder, moved)
    if pairs is not None or against is not None:
        if first or by or adjust or samples or platform:
            raise InputError(
                "--pairs and --against cannot be combined with FIRST and SECOND, --by, --adjust, --samples "
                "or --platform."
            )
        counts = result.compare_many(
            pairs,
            against=against,
            out=out,
            test=test or "z",
            fdr=fdr,
            min_fold_change=min_fold_change,
            overwrite=overwrite,
            threads=threads,
        )
        say_table(counts.head(10))
        say(f"{counts.height:,} comparisons at FDR {fdr:g} are in {out}.")
        return
    if first is None or second is None:
        raise InputError(
            "Name what to compare, as in `fastcal compare DIR A B`, or give --pairs or --against."
        )
    table = result.compare(
        first,
        second,
        test=test,
        by=by,
        adjust=split_commas(adjust),
        samples=samples,
        platform=platform,
        fdr=fdr,
        min_fold_change=min_fold_change,
        out=out,
        overwrite=overwrite,
        threads=threads,
    )
    say_comparison(table, first, second, fdr)
    if platform is not None and by is None:
        say(f"\nCalls with all platforms, and with {platform} alone:")
        say_table(result.overlap(first, second, platform=platform, fdr=fdr, min_fold_change=min_fold_change))
    say(f"\nThe table is in {out}.")


def say_comparison(table: "pl.DataFrame", first: str, second: str, fdr: float) -> None:
    called = table.filter("significant")
    higher = int((called["log2_fold_change"] > 0).sum())
    say(
        f"{called.height:,} of {table['p_value'].count():,} genes tested differ at FDR {fdr:g}: "
        f"{higher:,} higher in {first}, and {called.height - higher:,} in {second}."
    )
    if called.height:
        say_table(called.sort("p_value", "gene").head(5).select("gene", "log2_fold_change", "se", "q_value"))
