"""`fastcal export`."""

from pathlib import Path
from typing import Annotated

from fastcal.cli import options as shared
from fastcal.cli.options import option
from fastcal.cli.terminal import say


def export(
    folder: shared.Folder,
    out: Annotated[
        Path,
        option(
            "The file to write: .tsv, .csv, .tsv.gz, .csv.gz, .parquet, .arrow, or .h5ad for all values.",
            "FILE",
        ),
    ],
    value: Annotated[
        str, option("level (the default), se, or from the cohort model relative_se or unshrunken.", "VALUE")
    ] = "level",
    table: Annotated[
        str | None, option("Write samples, parameters or gene_parameters instead of the levels.", "TABLE")
    ] = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Write the levels, or their standard errors, gene by sample or as AnnData; or another table."""
    result = shared.load(folder, moved)
    result.export(out, value=value, table=table, overwrite=overwrite, threads=threads)  # type: ignore[arg-type]
    say(f"The table is in {out}.")
