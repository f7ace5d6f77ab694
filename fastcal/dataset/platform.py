"""How a user describes one platform's table."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, get_args

from fastcal.core.arguments import checked_class
from fastcal.core.errors import InputError, require_choice
from fastcal.readers.kinds import PlatformSource
from fastcal.readers.records import GeneTable
from fastcal.readers.table import ReadOptions

Scale = Literal["log2", "ln", "log10", "linear", "counts", "ct"]
SCALES: tuple[str, ...] = get_args(Scale)


@checked_class
@dataclass(frozen=True, eq=False)
class Platform(ReadOptions):
    """A table, and how to read it.

    Args:
        table: A path, folder, glob or list of paths; a polars or pandas frame; an Arrow table; or AnnData.
        scale: One of log2, ln, log10, linear, counts and ct. It beats the sample sheet and the format.
        lengths: Each gene's length in bases, as a table, a Series or a dictionary; or a GTF file. With it
            counts become log2 RPKM, not log2 CPM.
        pseudocount: Added to counts or linear values before the log, so that zeros are not missing.
        tmm: Scale the library sizes of counts by TMM factors.
        housekeeping: Genes whose mean is subtracted in each column, which turns Ct into delta Ct.
        mapping: The genes of the identifiers of `table`, as a table of two columns, a Series or a
            dictionary; or a GEO platform table or a GTF file. A list of renamed genes may leave out the rest.
        collapse: How rows of one gene are merged: `sum` before the log, or `mean` after it. By default
            counts and transcripts are summed, and all else is averaged.
        relative: The values are log ratios or z-scores: they compare samples, and say nothing of a gene's
            height. Only the cohort model takes such a platform.
        orientation: `genes-as-rows` or `samples-as-rows`.
        id_column: The column of identifiers.
        measure: Which values to take where there are several, such as `NumReads` or an AnnData layer.
        worksheet: Which sheet of a workbook.
        delimiter: `tab`, `comma`, `semicolon` or `space`.
        decimal: `point` or `comma`.
        encoding: Of a text file that is neither UTF-8 nor marked, such as `cp1250`.
        plate_layout: For a qPCR export, a table of `well`, `gene` and optionally `sample`.
        last_cycle: A Ct at or beyond this cycle, such as 40, is a non-detect.

    Raises:
        InputError: An option has a value that it cannot take. The table itself is read only when it is used.

    Example:
        >>> import fastcal
        >>> qpcr = fastcal.Platform("plates/*.csv", housekeeping=["ACTB", "B2M"], last_cycle=40)
        >>> rnaseq = fastcal.Platform("counts.tsv", scale="counts", lengths="genes.gtf", tmm=True)
    """

    table: PlatformSource
    _: KW_ONLY
    scale: Scale | None = None
    lengths: GeneTable | None = None
    pseudocount: float | None = None
    tmm: bool = False
    housekeeping: Sequence[str] = ()
    mapping: GeneTable | None = None
    collapse: Literal["sum", "mean"] | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scale is not None:
            require_choice("scale", self.scale, SCALES)
        if self.collapse is not None:
            require_choice("collapse", self.collapse, ["sum", "mean"])
        if self.pseudocount is not None and not 0 <= self.pseudocount < math.inf:
            raise InputError(f"`pseudocount=` must be a number of 0 or more, not {self.pseudocount}.")
        if isinstance(self.housekeeping, str):
            object.__setattr__(self, "housekeeping", (self.housekeeping,))
