"""How far each worksheet's cells reach, seen without loading it.

The workbook library makes room for every cell up to the farthest, and aborts the process if it cannot. A
sheet's own `dimension` tag may be absent or wrong, so its cells are counted here.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from fastcal.core.errors import InputError, quote
from fastcal.readers import limits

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
                extent.rows, extent.columns = (
                    max(extent.rows, int(number or row)),
                    max(extent.columns, column),
                )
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
