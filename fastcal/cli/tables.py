"""The commands that make tables: convert, panel and simulate."""

from pathlib import Path
from typing import Annotated

import typer

import fastcal
from fastcal.cli import options as shared
from fastcal.cli.options import READ_OPTIONS, Range, for_one_table, option
from fastcal.cli.terminal import say, say_table

Files = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Tables, folders or globs of one kind.", show_default=False),
]


def convert(
    files: Files,
    out: shared.OutTable,
    samples: Annotated[Path | None, option("A sample sheet that names the columns to keep.", "SHEET")] = None,
    plate_layout: shared.PlateLayout = None,
    last_cycle: shared.LastCycle = None,
    orientation: shared.Orientation = None,
    id_column: shared.IdColumn = None,
    measure: shared.Measure = None,
    worksheet: shared.Worksheet = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Write any readable table as a plain gene-by-sample one, and say what it was."""
    given = for_one_table(locals(), (*READ_OPTIONS, "last_cycle"))
    if "last_cycle" in given:
        given["last_cycle"] = shared.number("--last-cycle", given["last_cycle"], "40")
    from fastcal.api.conversion import convert_to_file

    n_rows, n_samples = convert_to_file(fastcal.Platform(files, **given), samples, out, overwrite=overwrite)
    say(f"{n_rows:,} rows by {n_samples:,} samples are in {out}.")


def panel(
    files: Files,
    size: Annotated[int, option("How many genes to choose.", "N")],
    out: shared.OutTable,
    include: Annotated[Path | None, option("Genes that must be chosen, one a line.", "FILE")] = None,
    exclude: Annotated[Path | None, option("Genes that must not be chosen, one a line.", "FILE")] = None,
    value_range: Annotated[
        Range, option("Choose among genes whose mean log2 value lies here.", "LOW HIGH")
    ] = None,
    platform: Annotated[str, typer.Option(metavar="NAME", help="Which platform the pilot is.")] = "rnaseq",
    using: Annotated[
        Path | None, option("A result whose slopes and variances the forecast assumes.", "DIR")
    ] = None,
    scale: shared.Scale = None,
    lengths: shared.Lengths = None,
    mapping: shared.Mapping = None,
    orientation: shared.Orientation = None,
    id_column: shared.IdColumn = None,
    measure: shared.Measure = None,
    worksheet: shared.Worksheet = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Choose the genes to measure by qPCR, from a pilot RNA-Seq or array table."""
    given = for_one_table(locals(), (*READ_OPTIONS[:-1], "scale", "lengths", "mapping"))
    pilot = fastcal.Platform(
        files, **{name: value.removeprefix(f"{platform}=") for name, value in given.items()}
    )
    chosen = fastcal.panel(
        pilot,
        size=size,
        include=include or (),
        exclude=exclude or (),
        value_range=value_range,
        platform=platform,
        using=using,
        out=out,
        overwrite=overwrite,
    )
    assumed = (
        f"those of {using}" if using else "those of the paper's first setting (give --using DIR for your own)"
    )
    say(f"Standard errors to expect, if the platforms' slopes and variances are {assumed}:")
    say_table(chosen.forecast.filter(chosen.forecast["slope_se"] > 0))
    say(f"\n{chosen.genes.height:,} genes are in {out}.")


def simulate(
    genes: Annotated[int, option("How many genes.", "N")],
    samples: Annotated[int, option("How many samples.", "N")],
    out: Annotated[Path, option("The folder for the tables.", "DIR")],
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same tables.")] = 0,
    qpcr_genes: Annotated[int | None, option("By default, 500.", "N")] = None,
    microarray_genes: Annotated[int | None, option("By default, 60% of the genes.", "N")] = None,
    setting: Annotated[int, typer.Option(metavar="1|2|3", help="The row of the paper's Table 1.")] = 1,
    missing: Annotated[
        float, typer.Option(metavar="SHARE", help="Of measurements, missing at random.")
    ] = 0.02,
    changed: Annotated[
        float, typer.Option(metavar="SHARE", help="Of genes, differing between the two groups.")
    ] = 0.1,
    gene_effects: Annotated[
        float, typer.Option(metavar="SHARE", help="Of each error variance, fixed across samples.")
    ] = 0.0,
    biological_sd: Annotated[
        float, typer.Option(metavar="SD", help="Of a true level within a group.")
    ] = 0.25,
    offset_sd: Annotated[
        float, typer.Option(metavar="SD", help="Of a further offset for each gene on each platform.")
    ] = 0.0,
    slope_spread: Annotated[
        float, typer.Option(metavar="SD", help="Of the genes' log slopes, on the array and on RNA-Seq.")
    ] = 0.0,
    noise_spread: Annotated[
        float, typer.Option(metavar="SD", help="Of the genes' log noise, on each platform.")
    ] = 0.0,
    biological_spread: Annotated[
        float, typer.Option(metavar="SD", help="Of the genes' log biological spread.")
    ] = 0.0,
    bridge_samples: Annotated[
        int | None, option("Only N samples are on all platforms; the rest are on the array or RNA-Seq.", "N")
    ] = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Write simulated qpcr, microarray and rnaseq tables, their truth and a sample sheet."""
    fastcal.simulate(**{name: value for name, value in locals().items() if name != "threads"})
    say(f"Simulated {genes:,} genes in {samples:,} samples into {out}.")
