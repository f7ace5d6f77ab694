"""Where a table's header is, whether it is short or takes two rows, and whether there is one at all."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from fastcal.core.errors import InputError, quote
from fastcal.readers.cells import is_missing, is_number, is_words
from fastcal.readers.evidence.vocabulary import (
    describes_genes,
    family_of,
    is_measure,
    is_numbered,
    labels_samples,
)
from fastcal.readers.names import (
    ID_HEADERS,
    SAMPLE_HEADERS,
    count_assayed_genes,
    key,
    look_like_genes,
    names_genes,
)
from fastcal.readers.text import Row, Text
from fastcal.readers.wide import no_rows

_CORNERS = frozenset((*ID_HEADERS, *SAMPLE_HEADERS, ""))
# These are no genes, though they are too vague to pick a column of identifiers by.
_FURTHER_CORNERS = ("orf", "tag", "clone", "key", "row", "rows", "marker", "reporter", "x")
_IDS_TO_SHOW_STYLE = 5


@dataclass(frozen=True)
class Header:
    """`line` is the header's last, `rows` the first under it, and `titles` the lines skipped above it.

    about_samples: the names of the rows that continue it with each sample's group, batch or the like.
    """

    names: list[str]
    line: int
    rows: list[Row]
    titles: list[str]
    is_short: bool = False
    about_samples: list[str] = field(default_factory=list)


def find_header(text: Text) -> Header:
    place = _place(text.head)
    header, above = text.head[place], [row for row in text.head[:place] if not row.cells[0].startswith("#")]
    rows = [row for row in text.head[place + 1 :] if not row.cells[0].startswith("#")]
    if not rows:
        raise no_rows(text.origin)
    names, line = header.cells, header.line
    if _continues_header(names, rows):
        names, line, rows = _joined(header, rows[0]), rows[0].line, rows[1:]
    elif above and _has_repeats(names) and sum(map(bool, above[-1].cells[1:])) > 1:
        names = _joined(above.pop(), header)
    # Under a header of several rows, pandas gives the name of the index a row of its own.
    if not names[0] and len(rows) > 1 and len(rows[0].cells) == 1 and key(rows[0].cells[0]) in _CORNERS:
        names, line, rows = [rows[0].cells[0], *names[1:]], rows[0].line, rows[1:]
    is_short = _is_short(text.origin, names, rows)
    labels = _rows_about_samples(names, rows)
    return Header(
        ["", *names] if is_short else names,
        labels[-1].line if labels else line,
        rows[len(labels) :],
        [row.cells[0] for row in above],
        is_short,
        [row.cells[0] for row in labels],
    )


def _rows_about_samples(names: Sequence[str], rows: Sequence[Row]) -> list[Row]:
    """The first rows, if named as `group` or `batch` are. A gene or a sample may be so named too."""

    def is_label(row: Row) -> bool:
        name, has_words = row.cells[0], all(map(is_words, row.cells[1:]))
        # Cluster's files weigh the samples in a row of their own.
        return name == "EWEIGHT" or (
            labels_samples(name) and (has_words or (names_genes(names[0]) and not name.isupper()))
        )

    labels = list(itertools.takewhile(is_label, rows))
    return labels if len(labels) < len(rows) else []


def is_data(first: Sequence[str], rows: Sequence[Row]) -> bool | None:
    """Whether what should be the header is a row like those under it, or None if nothing tells."""
    if key(first[0]) in _CORNERS:
        return False
    below = {column: [row.cell(column) for row in rows[:20]] for column in range(len(first))}
    numeric = [column for column in range(1, len(first)) if any(map(is_number, below[column]))]
    cells = [first[column] for column in numeric if not is_missing(first[column])]
    if not cells or not all(map(is_number, cells)):
        return False
    if any(is_words(cell) and cell in below[column] for column, cell in enumerate(first) if column):
        return True
    if any(describes_genes(cell) for cell in first if is_words(cell)) or key(first[0]) in _FURTHER_CORNERS:
        return False
    like_the_ids = is_numbered(first[0]) and family_of(first[0]) in map(family_of, below[0])
    if like_the_ids or look_like_genes(first[:1]) or count_assayed_genes(first[:1]):
        return True
    if len(set(cells)) < len(cells) or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return True
    # Samples may be numbered. Then their numbers run on, or stand above values that are not whole.
    steps = {int(after) - int(before) for before, after in itertools.pairwise(cells)}
    if steps == {1} or not all(cell.isdecimal() for c in numeric for cell in below[c] if is_number(cell)):
        return False
    if _is_styled_apart(first[0], below[0]):
        return False
    # Numbers out of order, beside a name in capitals like the symbols under it, are a gene's counts.
    return True if min(steps, default=0) < 0 and all(map(str.isupper, [first[0], *below[0]])) else None


def _is_styled_apart(name: str, ids: Sequence[str]) -> bool:
    """Whether a name lacks the capitals or the numbers that all the identifiers under it have."""
    styles = (str.isupper, is_numbered)
    return len(ids) >= _IDS_TO_SHOW_STYLE and any(all(map(has, ids)) and not has(name) for has in styles)


def require_header(origin: str, header: Header) -> None:
    if (verdict := is_data(header.names, header.rows)) is not False:
        seen = "looks like data, so the header seems to be missing" if verdict else "may be a header or data"
        raise InputError(
            f"{origin}, line {header.line}: the row that starts with {quote(header.names[0])} {seen}. Add a "
            "row of sample names, or if this is it, give its first cell as `id_column=`."
        )


def _place(head: Sequence[Row]) -> int:
    """The header is the first row that is about as wide as the data and is not a title or a comment."""
    later = sorted(len(row.cells) for row in head[len(head) // 2 :])
    width = later[(len(later) - 1) // 2]
    for place, (row, following) in enumerate(itertools.pairwise(head)):
        filled = [cell for cell in row.cells if cell]
        wordy_row_follows = len(following.cells) > 1 and not any(map(is_number, following.cells))
        header_follows = wordy_row_follows and key(following.cells[0]) in _CORNERS
        if len(row.cells) < width - 1 or following.cells[0].startswith("#"):
            continue
        if len(filled) > 1 and key(filled[0]) in _CORNERS:
            return place
        data_follows = any(map(is_number, following.cells[1:]))
        if data_follows or (len(filled) > 1 and not header_follows and not row.cells[0].startswith("#")):
            return place
    return 0


def _continues_header(names: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether the first row names no gene, and has words above the numbers of the next."""
    if len(rows) < 2 or rows[0].cells == names:
        return False
    lower, data = rows[0], rows[1]
    # Empty columns on the left are a margin, and the genes stand after them.
    first = next((column for column in range(len(data.cells)) if any(row.cell(column) for row in rows)), 0)
    if key(lower.cell(first)) not in _CORNERS:
        return False
    above_numbers = [lower.cell(c) for c in range(first + 1, len(data.cells)) if is_number(data.cells[c])]
    return any(map(is_words, above_numbers)) and not any(map(is_number, lower.cells))


def _has_repeats(names: Sequence[str]) -> bool:
    return any(name and count > 1 for name, count in Counter(names).items())


def _joined(upper: Row, lower: Row) -> list[str]:
    """One name for each column of a header in two rows. A merged cell above spans the columns after it."""
    width = max(len(upper.cells), len(lower.cells))
    tops, bottoms = ([row.cell(column) for column in range(width)] for row in (upper, lower))
    spanning = tops.copy()
    for column in range(1, width):
        spanning[column] = tops[column] or spanning[column - 1]
    # What stands beyond an empty column may be another table, whose names may well be the same.
    gap = next((c for c in range(1, width) if not tops[c] and not bottoms[c]), width)
    named = [bottom for bottom in bottoms[1:gap] if bottom]
    if len(set(named)) == len(named) and not all(map(is_measure, named)):
        return [bottom or top for top, bottom in zip(tops, bottoms, strict=True)]
    return [
        f"{span} {bottom}".strip() if bottom and not describes_genes(bottom) else bottom or top
        for top, span, bottom in zip(tops, spanning, bottoms, strict=True)
    ]


def _is_short(origin: str, names: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether the header lacks a name for the identifiers, as R's `write.table` leaves it."""
    longer = [row for row in rows if len(row.cells) == len(names) + 1]
    # Empty cells at a row's end are not counted, so a sparse last sample shows in only a few rows.
    sparse = key(names[0]) not in _CORNERS and 10 * len(longer) > len(rows) + 10
    if 2 * len(longer) <= len(rows) and not sparse:
        return False
    if names_genes(names[0]) and all(is_number(row.cell(1)) and not is_number(row.cell(0)) for row in rows):
        raise InputError(
            f"{origin}, line {rows[0].line}: the rows have one cell more than the header. "
            "Name the last column, or if commas are decimal marks, save with tabs or semicolons."
        )
    return True
