"""A look at some of a platform's values, so that a wrong scale is refused or doubted before any work."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.core.notes import Note, listed
from fastcal.core.threads import spans
from fastcal.dataset import scales
from fastcal.dataset.measurements import Column, Measurements
from fastcal.readers.cycles import EARLIEST_LAST_CYCLE, pile_text, piled_cycle
from fastcal.readers.table import Matrix

# A wrong scale shows in any column. The mean of a gene needs a few more.
_RANGE_COLUMNS, _SPREAD_COLUMNS = 8, 24
_CELLS_AT_ONCE = 1_000_000


def screen(platform: Measurements, *, relative: bool, ratios: bool) -> list[Note]:
    """The user declares a platform `relative`, and its format may state that it holds `ratios`."""
    several = len({column.sample for column in platform.columns}) > 1
    alike: dict[tuple[str, bool], list[Column]] = {}
    for column in platform.columns:
        alike.setdefault((column.scale, column.scale_assumed), []).append(column)
    notes = scales.ratios_note(platform.name, "the file says that it holds ratios") * (
        ratios and not relative
    )
    for (scale, assumed), columns in alike.items():
        values = platform.checked(columns[:_RANGE_COLUMNS])
        if relative:
            continue
        raw_across_samples = several and not platform.housekeeping
        notes += scales.range_notes(
            platform.name, scale, values, assumed=assumed, raw_across_samples=raw_across_samples
        )
        if scale == "ct" and (values == 0).any():
            notes.append(Note("delta_ct", 1, "taken as delta Ct, so a 0 is a value and not a non-detect"))
        if not ratios and scale in scales.LOG_FACTORS and scales.straddles_zero(values):
            notes += scales.centred_notes(platform.name, spread_out(platform.matrix, columns))
    return notes


def spread_out(matrix: Matrix, columns: Sequence[Column]) -> Floats:
    """The values of a few columns from all parts of the table."""
    step = -(-len(columns) // _SPREAD_COLUMNS)
    return matrix.read([column.index for column in columns[::step]])


def pile_notes(platform: Measurements) -> list[Note]:
    """A warning if many Ct are the same last cycle."""
    cells = list(_late_cells(platform))
    cycle = piled_cycle(np.concatenate([ct for _, _, ct in cells])) if cells else None
    if cycle is None:
        return []
    piled = (
        f"{platform.ids[row]} in {columns[place].name}"
        for columns, places, ct in cells
        for place, row in places[ct == cycle].tolist()
    )
    return listed("piled_ct", piled, pile_text("values", cycle), warning=True)


def _late_cells(platform: Measurements) -> Iterator[tuple[list[Column], Integers, Floats]]:
    """For some columns at a time: the columns, and the places and values of the late Ct in them."""
    columns = [column for column in platform.columns if column.scale == "ct"]
    for span in spans(len(columns), _CELLS_AT_ONCE // len(platform.ids) + 1):
        ct = platform.matrix.read([column.index for column in columns[span]])
        late = (ct >= EARLIEST_LAST_CYCLE - 1) & ~platform.non_detects.among(ct)
        yield columns[span], np.argwhere(late), ct[late]
