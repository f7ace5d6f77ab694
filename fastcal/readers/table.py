"""What every reader takes and gives."""

import codecs
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Protocol, TypeAlias, get_args

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote, require_choice
from fastcal.core.notes import Note
from fastcal.readers.kinds import Source

Orientation: TypeAlias = Literal["genes-as-rows", "samples-as-rows"]
Delimiter: TypeAlias = Literal["tab", "comma", "semicolon", "space"]
DecimalMark: TypeAlias = Literal["point", "comma"]

DELIMITERS = {"tab": "\t", "comma": ",", "semicolon": ";", "space": " "}


class Matrix(Protocol):
    def read(self, columns: Sequence[int]) -> Floats:
        """A new array (columns, rows), NaN where missing."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Answers to what a file may leave ambiguous. See `fastcal.Platform`."""

    orientation: Orientation | None = None
    id_column: str | None = None
    measure: str | None = None
    worksheet: str | None = None
    delimiter: Delimiter | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    plate_layout: Source | None = None
    last_cycle: float | None = None

    def __post_init__(self) -> None:
        for option, value, choices in [
            ("orientation", self.orientation, get_args(Orientation)),
            ("delimiter", self.delimiter, get_args(Delimiter)),
            ("decimal", self.decimal, get_args(DecimalMark)),
        ]:
            if value is not None:
                require_choice(option, value, choices)
        if self.last_cycle is not None and not 0 < self.last_cycle < math.inf:
            raise InputError(f"`last_cycle=` must be a cycle above 0, such as 40, not {self.last_cycle}.")
        try:
            b"\0\0\0\0".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except LookupError:
            raise InputError(
                f"The encoding {quote(self.encoding)} is unknown. Try utf-8 or cp1252."
            ) from None


@dataclass(frozen=True)
class Table:
    """Identifiers and values as written: nothing is merged, logged or renamed yet.

    scale: the scale that the format states, if any.
    ratios: whether the format states that the values are ratios to another sample.
    lengths: each row's length in bases, if the format has them.
    id_header, orientation: how the table was read, where its format has such things.
    value_header: the header of the values, in a table with one column of them.
    unused_columns: columns that only name controls or empty wells.
    written_as: for a column that is named after its file, that file and the header that it has there.
    """

    origin: str
    format: str
    genes: Sequence[str]
    columns: Sequence[str]
    matrix: Matrix
    scale: str | None = None
    ratios: bool = False
    lengths: Floats | None = None
    transcripts: bool = False
    id_header: str | None = None
    orientation: Orientation | None = None
    value_header: str | None = None
    unused_columns: frozenset[str] = frozenset()
    files: Sequence[Path] = ()
    written_as: Mapping[str, tuple[Path, str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
