"""Text cells to numbers: the spellings of missing, and decimal commas."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote
from fastcal.core.files import FORMULA_STARTS

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "nd", "n.d.", "<na>", "\\n", "?", "."}
    | {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
    | {"#n/a", "#na", "#nv", "#num!", "#div/0!", "#value!", "#null!"}
    | {"undetermined", "undet", "undet.", "no ct", "no cq"}
)

_SPACERS = "[ '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}]"
_NUMBER = re.compile(
    rf"(?i)[-+\N{{MINUS SIGN}}]?(?:(?:\d(?:[\d.,]|{_SPACERS}(?=\d{{3}}))*|[.,]\d+)(?:e[-+]?\d+)?|inf)"
)
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({mark}\d*)?$"
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
# In a tiny table, one value may be whole by chance, or one have three decimals.
_LEAST_TO_SUSPECT = 2


def clean(cell: str) -> str:
    """A cell without stray spaces, or the apostrophe that keeps a spreadsheet from running it."""
    cell = cell.strip()
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def clean_all(cells: pl.Series) -> pl.Series:
    cells = cells.fill_null("").str.strip_chars()
    return pl.Series([clean(cell) for cell in cells]) if cells.str.starts_with("'").any() else cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def is_words(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def may_group_by_points(cells: Iterable[str]) -> bool:
    """Whether these are whole numbers under 1,000 beside others such as 1.503, as German counts are."""
    n_whole = n_grouped = 0
    for cell in cells:
        if cell.isdecimal() and len(cell) <= 3:
            n_whole += cell != "0"
        elif re.fullmatch(_EITHER_WAY, cell):
            n_grouped += 1
        elif is_number(cell):
            return False
    return min(n_whole, n_grouped) >= _LEAST_TO_SUSPECT


class NumberParser:
    """Parses the cells of one file, which has one decimal mark throughout.

    `expects_comma` is for files that suggest decimal commas: there `1.234` is doubtful too.
    """

    def __init__(self, decimal: str | None, *, expects_comma: bool = False) -> None:
        self.decimal = decimal
        self.expects_comma = expects_comma

    def parse(self, cells: Sequence[str], where: Callable[[int], str]) -> Floats:
        """`where` names the place of a cell, given its index."""
        written = pl.Series(cells, dtype=pl.String).str.strip_chars()
        text = written.set(written.str.to_lowercase().is_in(MISSING), None)
        if text.str.contains(r"[^-+.,\deE]").any():
            text = text.str.replace("\N{MINUS SIGN}", "-", literal=True)
            spaced = text.str.contains(_GROUPED.format(group=_SPACERS, mark="[.,]")).fill_null(False)
            text = text.str.replace_all(_SPACERS, "").zip_with(spaced, text)
        self.decimal = self.decimal or self._decide(text, where)
        mark, group = (",", ".") if self.decimal == "comma" else (".", ",")
        if text.str.contains(group, literal=True).any():
            grouped = text.str.contains(_GROUPED.format(group=re.escape(group), mark=re.escape(mark)))
            text = text.str.replace_all(group, "", literal=True).zip_with(grouped.fill_null(False), text)
            if (
                stray := (
                    text.str.contains(group, literal=True) & text.str.contains(r"^[-+\d.,eE]+$")
                ).arg_true()
            ).len():
                raise InputError(
                    f"{where(stray[0])}: {quote(written[stray[0]])} does not fit the decimal "
                    f"{self.decimal or 'point'} of the other values. Use one decimal mark throughout, or "
                    "give `decimal=`."
                )
        numbers = (text.str.replace(",", ".", literal=True) if mark == "," else text).cast(
            pl.Float64, strict=False
        )
        if (bad := (numbers.is_null() & text.is_not_null()).arg_true()).len():
            raise InputError(
                f"{where(bad[0])}: {quote(written[bad[0]])} is not a number. "
                "Correct it, or leave the cell empty or NA if the value is missing."
            )
        return numbers.to_numpy(writable=True)

    def saw_plain(self, values: Floats) -> None:
        """Take note of values that were parsed elsewhere with a decimal point."""
        if self.decimal is None and any((np.floor(column) < column).any() for column in values[:50]):
            self.decimal = "point"

    def _decide(self, text: pl.Series, where: Callable[[int], str]) -> str | None:
        marked = text.str.contains(r"^[-+]?[\d.,]*[.,][\d.,]*([eE][-+]?\d+)?$").fill_null(False)
        doubtful = text.str.contains(_EITHER_WAY).fill_null(False)
        for cell in text.filter(marked & ~doubtful).head(1):
            last = max(".,", key=cell.rfind)
            return "point" if (last == ".") == (cell.count(last) == 1) else "comma"
        with_comma = (doubtful & text.str.contains(",", literal=True)).arg_true()
        # Thousands separators come with whole numbers under 1,000; three decimals throughout do not.
        whole = self.expects_comma and text.str.contains(r"^[1-9]\d{0,2}$").any()
        unclear = with_comma if with_comma.len() or not whole else doubtful.arg_true()
        if unclear.len():
            raise InputError(
                f"{where(unclear[0])}: {quote(text[unclear[0]])} may have a decimal mark or a thousands "
                "separator, and no other value tells which. Give `decimal='comma'` or `decimal='point'`."
            )
        return "point" if doubtful.any() else None
