"""A worksheet as tab-separated text, so that every text format is also read from a workbook."""

import logging
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError

import polars as pl

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note
from fastcal.readers import limits, worksheets
from fastcal.readers.lines import MadeLines

_MEMBERS_OF_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# Rows are turned into text about this many cells at a time.
_TEXT_CELLS = 1_000_000
_SILENCE = logging.NullHandler()


def workbook_lines(
    path: Path, worksheet: str | None, is_preferred: Callable[[MadeLines], bool] | None = None
) -> MadeLines:
    """Without a `worksheet`: the only one with values, the one named Results, or the only preferred one."""
    with _as_input_error(path):
        book = _Workbook(path)
        sheets = book.names if worksheet else list(filter(book.has_values, book.names))
        if not sheets:
            raise InputError(f"{path} is empty. Give a table with a header and at least one row.")
        # Instruments put their wells on a sheet named Results.
        chosen = [name for name in sheets if name.casefold() == (worksheet or "Results").casefold()]
        if not chosen and not worksheet:
            only = len(sheets) == 1
            chosen = [name for name in sheets if only or (is_preferred and book.passes(name, is_preferred))]
        if len(chosen) != 1:
            raise InputError(
                f"{path} has the worksheets {examples(sheets, 10)}. Choose one of them with `worksheet=`."
            )
        lines = book.lines(chosen[0])
    if len(book.names) > 1:
        lines.notes.append(Note("worksheet", 1, f"read the worksheet {quote(chosen[0])}"))
    return lines


class _Workbook:
    def __init__(self, path: Path) -> None:
        import fastexcel

        # The library logs each empty column, and Python would print that for want of a handler.
        logging.getLogger("fastexcel").addHandler(_SILENCE)
        self._path = path
        self._members = _checked_members(path) if zipfile.is_zipfile(path) else {}
        # From bytes, the library goes by the content and not by the suffix.
        self._book = fastexcel.read_excel(path.read_bytes())
        self.names = self._book.sheet_names

    def has_values(self, name: str) -> bool:
        if name not in self._members:
            return self._book.load_sheet(name, header_row=None, dtypes="string").height > 0
        with zipfile.ZipFile(self._path) as archive:
            return worksheets.has_values(archive, self._members[name])

    def passes(self, name: str, test: Callable[[MadeLines], bool]) -> bool:
        """A sheet that cannot be read fails the test, and does not stop the search."""
        try:
            with _as_input_error(self._path):
                return test(self.lines(name))
        except InputError:
            return False

    def lines(self, name: str) -> MadeLines:
        if name in self._members:
            with zipfile.ZipFile(self._path) as archive:
                worksheets.measure(archive, self._members[name]).check(str(self._path), name)
        # Text alone would round the numbers, so the sheet is read both ways.
        texts, numbers = (
            self._book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
            for kind in ("string", "float")
        )
        cells = pl.DataFrame([_exact(text, number) for text, number in zip(texts, numbers, strict=True)])
        blocks = [_as_text(rows) for rows in cells.iter_slices(_TEXT_CELLS // max(cells.width, 1) + 1)]
        return MadeLines(str(self._path), lambda: iter(blocks))


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    import fastexcel

    try:
        yield
    except (
        *(fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, ParseError),
        *(EOFError, KeyError, OSError, RuntimeError, UnicodeError),
    ) as error:
        cause = quote(str(error).partition("\n")[0] or type(error).__name__, 200)
        raise InputError(
            f"{path} cannot be read as a workbook ({cause}). Save it again as xlsx or CSV."
        ) from None


def _checked_members(path: Path) -> dict[str, str]:
    """The members that hold an xlsx file's sheets, once the archive is known to be safe to open."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if _MEMBERS_OF_WORKBOOKS.isdisjoint(map(str.casefold, names)):
            raise InputError(f"{path} is a zip archive of {examples(names)}. Unpack it, and give its folder.")
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_workbook(str(path), path.stat().st_size, unpacked)
        if "content.xml" in names:
            worksheets.measure_open_document(archive).check(str(path), "a sheet")
        members = worksheets.sheet_members(archive)
        repeated = worksheets.measure_shared_text(archive, members.values())
        limits.check_workbook(str(path), path.stat().st_size, unpacked + repeated)
        return members


def _exact(text: pl.Series, number: pl.Series) -> pl.Series:
    # One stray cell makes thousands of empty columns.
    if number.null_count() == len(number):
        return text
    rounded = text.str.contains(r"^-?(\d+\.\d+|0)$") & (text.cast(pl.Float64, strict=False) != number)
    return number.cast(pl.String).zip_with(rounded.fill_null(False), text)


def _as_text(rows: pl.DataFrame) -> bytes:
    if rows.null_count().sum_horizontal().item() == rows.height * rows.width:
        return b"\n" * rows.height
    return rows.write_csv(separator="\t", include_header=False).replace("\r", " ").encode()
