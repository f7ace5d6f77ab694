"""A worksheet as tab-separated text, so that every text format is also read from a workbook.

The workbook library makes room for every cell up to the farthest, and aborts the process if it cannot. A
sheet's own `dimension` tag may be absent or wrong, so its cells are counted here before it is loaded.
"""

import logging
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

import polars as pl

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note
from fastcal.readers import limits
from fastcal.readers.lines import MadeLines, empty_error

_MEMBERS_OF_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# Rows are turned into text about this many cells at a time.
_TEXT_CELLS = 1_000_000
_SILENCE = logging.NullHandler()

_PIECE_BYTES = 4 << 20
# A row's or a cell's opening tag: its name, its column and row if given, and whether it is empty.
_TAG = re.compile(
    rb"""<(?:\w+:)?(row|c)(?=[\s/>])(?:[^<>]*?\sr\s*=\s*["']([A-Za-z]{0,8})(\d{0,18})["'])?[^<>]*?(/?)>"""
)
_SHARED_TEXT = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d+)""")
# A shorter text takes little more room than its cell's tags. An empty one takes that of a string's header.
_LONG_TEXT_BYTES, _BYTES_PER_TEXT = 250, 24
# An OpenDocument sheet repeats rows and cells by a count.
_OPEN_DOCUMENT_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)([\s/][^<>]*)?>")


def workbook_lines(
    path: Path, worksheet: str | None, is_preferred: Callable[[MadeLines], bool] | None = None
) -> MadeLines:
    """Without a `worksheet`: the only one with values, the one named Results, or the only preferred one."""
    with _as_input_error(path):
        book = _Workbook(path)
        sheets = book.names if worksheet else list(filter(book.has_values, book.names))
        if not sheets:
            raise empty_error(path)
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
            return has_values(archive, self._members[name])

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
                measure(archive, self._members[name]).check(str(self._path), name)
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


def is_plain_zip(path: Path) -> bool:
    """Whether a file is a zip archive of other files, and no workbook."""
    with _as_input_error(path):
        if not zipfile.is_zipfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return _MEMBERS_OF_WORKBOOKS.isdisjoint(map(str.casefold, archive.namelist()))


def _checked_members(path: Path) -> dict[str, str]:
    """The members that hold an xlsx file's sheets, once the archive is known to be safe to open."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_workbook(str(path), path.stat().st_size, unpacked)
        if "content.xml" in names:
            measure_open_document(archive).check(str(path), "a sheet")
        members = sheet_members(archive)
        repeated = measure_shared_text(archive, members.values())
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


@dataclass
class Extent:
    """The farthest row and column that hold a value, and how many cells do."""

    rows: int = 0
    columns: int = 0
    cells: int = 0

    def check(self, origin: str, sheet: str) -> None:
        area = self.rows * self.columns
        if area > max(limits.SPARSE_GRACE_CELLS, limits.MAX_EMPTY_CELLS_PER_VALUE * self.cells):
            advice = f"has only {self.cells:,} values. Delete the stray cells far from the table"
        elif area > limits.MAX_WORKSHEET_CELLS:
            advice = f"may have {limits.MAX_WORKSHEET_CELLS:,} cells. Save the table as CSV"
        else:
            return
        raise InputError(
            f"{origin} is over the limit for workbooks: {quote(sheet)} reaches row {self.rows:,} and column "
            f"{self.columns:,}, but {advice}."
        )


def sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name in an xlsx file, and the member that holds it."""
    members = {name.casefold(): name for name in archive.namelist()}
    if "xl/workbook.xml" not in members:
        return {}
    links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read(members["xl/workbook.xml"])).iterfind(".//{*}sheet"):
        target = next((targets.get(value, "") for name, value in sheet.items() if name.endswith("}id")), "")
        path = target.lstrip("/") if target.startswith(("/", "xl/")) else posixpath.join("xl", target)
        found[sheet.get("name", "")] = members[posixpath.normpath(path).casefold()]
    return found


def has_values(archive: zipfile.ZipFile, member: str) -> bool:
    """Errors such as #NAME? are no values."""
    return any(re.search(rb"<(?:\w+:)?(?:v>(?!#)|is>)", piece) for piece in _pieces(archive, member))


def measure(archive: zipfile.ZipFile, member: str) -> Extent:
    extent, row, column = Extent(), 0, 0
    columns_of: dict[bytes, int] = {}
    for piece in _pieces(archive, member):
        for tag, letters, number, empty in _TAG.findall(piece):
            if tag == b"row":
                row, column = int(number or row + 1), 0
                continue
            if letters and letters not in columns_of:
                columns_of[letters] = _column_number(letters)
            column = columns_of[letters] if letters else column + 1
            if not empty:
                extent.cells += 1
                extent.rows = max(extent.rows, int(number or row))
                extent.columns = max(extent.columns, column)
    return extent


def measure_shared_text(archive: zipfile.ZipFile, sheets: Iterable[str]) -> int:
    """About how many bytes the long texts take that are stored once, when every cell has its own copy."""
    member = next((name for name in archive.namelist() if name.casefold() == "xl/sharedstrings.xml"), None)
    start, *texts = re.split(rb"<(?:\w+:)?si\b", archive.read(member) if member else b"")
    # The library makes room for as many texts as are announced.
    announced = re.search(rb"""uniqueCount\s*=\s*["'](\d{1,20})""", start)
    unused = _BYTES_PER_TEXT * max(int(announced[1]) - len(texts), 0) if announced else 0
    sizes = {b"%d" % place: len(text) for place, text in enumerate(texts) if len(text) > _LONG_TEXT_BYTES}
    pieces = (piece for sheet in sheets for piece in _pieces(archive, sheet)) if sizes else ()
    return unused + sum(sizes.get(place, 0) for piece in pieces for place in _SHARED_TEXT.findall(piece))


def measure_open_document(archive: zipfile.ZipFile) -> Extent:
    """One extent for all sheets, since the library loads them all at once. A repeated cell counts once."""
    extent, row, column = Extent(), 0, 0
    for piece in _pieces(archive, "content.xml"):
        for tag, attributes in _OPEN_DOCUMENT_TAG.findall(piece):
            repeated = re.search(rb"""-repeated\s*=\s*["'](\d{1,18})""", attributes)
            count = int(repeated[1]) if repeated else 1
            if tag == b"table":
                row = 0
            elif tag == b"table-row":
                row, column = row + count, 0
            else:
                column += count
                if b"value-type" in attributes:
                    extent.cells += 1
                    extent.rows, extent.columns = max(extent.rows, row), max(extent.columns, column)
    return extent


def _pieces(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """The member's XML in pieces that cut no tag."""
    rest = b""
    with archive.open(member) as file:
        while block := file.read(_PIECE_BYTES):
            piece, mark, start = (rest + block).rpartition(b"<")
            rest = mark + start if mark else b""
            yield piece
    yield rest


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
