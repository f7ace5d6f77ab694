"""The commands that take something from a result: export, translate, score and methods."""

from pathlib import Path
from typing import Annotated

from fastcal.cli import options as shared
from fastcal.cli.options import option
from fastcal.cli.terminal import say

Using = Annotated[
    Path | None, option("For samples calibrated with --using: where that result has moved to.", "DIR")
]

# A prediction that explains less of a gene's variance follows it at a correlation of under a third.
_POOR = 0.1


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
        str | None, option("Write samples, parameters, gene_parameters or batch_parameters instead.", "TABLE")
    ] = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Write the levels, or their standard errors, gene by sample or as AnnData; or another table."""
    result = shared.load(folder, moved)
    result.export(out, value=value, table=table, overwrite=overwrite, threads=threads)  # type: ignore[arg-type]
    say(f"The table is in {out}.")


def translate(
    folder: shared.Folder,
    to: Annotated[str, option("The platform whose readings are wanted.", "PLATFORM")],
    out: shared.OutTable,
    value: Annotated[str, option("level (the default), or its prediction error se.", "VALUE")] = "level",
    using: Using = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Predict what one platform would have read, for classifiers. Not for testing genes."""
    shared.serial_blas()
    from fastcal.api.methods.translating import accuracy_file

    result = shared.load(folder, moved)
    accuracy = result.translate(to, value=value, using=using, out=out, overwrite=overwrite, threads=threads)  # type: ignore[arg-type]
    for (source,), genes in accuracy.group_by("source", maintain_order=True):
        explained = genes["r_squared"].fill_null(0)
        say(
            f"From {source}, {explained.quantile(0.5):.0%} of the typical gene's variance is predicted in "
            f"held-out samples. For {(explained < _POOR).sum():,} of {genes.height:,} genes it is under "
            f"{_POOR:.0%}."
        )
    beside = f", and each gene's accuracy in {accuracy_file(out)}" * (value != "accuracy")
    say(f"The table is in {out}{beside}.")
    if accuracy.height:
        say("Translated values are shrunk and borrow between genes. To test genes, use `fastcal compare`.")
    else:
        say("Nothing had to be predicted, so these are the measured values, less any batches' offsets.")


def score(
    folder: shared.Folder,
    signatures: Annotated[Path, option("A .gmt file, or a table of signature, gene and weight.", "FILE")],
    out: shared.OutTable,
    on: Annotated[
        str | None, option("The platform they were made on. By default, the reference.", "PLATFORM")
    ] = None,
    using: Using = None,
    moved: shared.Moved = None,
    overwrite: shared.Overwrite = False,
    threads: shared.Threads = None,
) -> None:
    """Score signatures in every sample as one platform would, with errors."""
    shared.serial_blas()
    table = shared.load(folder, moved).score(
        signatures, on=on, using=using, out=out, overwrite=overwrite, threads=threads
    )
    n_predicted = (table["n_predicted"] > 0).sum()
    say(f"{table['score'].count():,} scores are in {out}. {n_predicted:,} of them rest on predicted genes.")


def methods(
    folder: shared.Folder,
    comparison: Annotated[
        Path | None, option("A table from compare or regress, to describe too.", "FILE")
    ] = None,
) -> None:
    """Print a paragraph for a paper's methods, true to this result."""
    say(shared.load(folder, None).methods(comparison=comparison))
