"""The one way in: any source to a `Table`."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fastcal.core.errors import InputError
from fastcal.core.mentions import option
from fastcal.core.notes import Note, listed
from fastcal.core.progress import track
from fastcal.readers.arrow import ArrowFile, ArrowMatrix, ArrowSource
from fastcal.readers.formats import (
    annotated,
    geo,
    gtf,
    h5ad,
    long,
    microarrays,
    nanostring,
    plain,
    rdml,
    rnaseq,
)
from fastcal.readers.formats.qpcr import is_instrument_export, read_wells
from fastcal.readers.frames import open_frame
from fastcal.readers.joining import join_tables, written_as
from fastcal.readers.kinds import PlatformSource
from fastcal.readers.lines import MadeLines, empty_error
from fastcal.readers.matrices import Piece, Scratch, SideBySide
from fastcal.readers.names import sample_of_file
from fastcal.readers.sources import (
    archive_members,
    container_of,
    expand,
    is_path,
    open_parts,
    open_text,
    text_of,
)
from fastcal.readers.table import ReadOptions, Table
from fastcal.readers.text import Text
from fastcal.readers.wells import Wells, average_wells
from fastcal.readers.wide import Reading

# Each returns None for a text that is not of its format. What none takes is read as a plain table.
_FORMATS: tuple[Callable[[Reading], Table | Wells | None], ...] = (
    plain.refuse_foreign,
    gtf.read,
    geo.read,
    annotated.read_gct,
    rnaseq.read_featurecounts,
    rnaseq.read_quantifier,
    rnaseq.read_star,
    annotated.read_magetab,
    microarrays.read_genomestudio,
    nanostring.read,
    microarrays.read_agilent,
    microarrays.read_genepix,
    read_wells,
    long.read,
    rnaseq.read_htseq,
)


def read_table(
    source: PlatformSource,
    options: ReadOptions | None = None,
    scratch: Scratch | None = None,
    role: str = "the table",
    sheet_columns: frozenset[str] = frozenset(),
) -> Table:
    """Read a frame, a file, a folder, a glob, or a list of paths.

    Args:
        source: What to read.
        options: Answers to what the source leaves in doubt.
        scratch: Where to keep the values. By default they stay in memory.
        role: What messages call a frame.
        sheet_columns: The columns that a sample sheet names, each of which is a sample whatever it is called.

    Raises:
        InputError: The source cannot be read, or can be read in more than one way.
    """
    reader = _Reader(options or ReadOptions(), scratch or Scratch(), sheet_columns)
    given: Sequence[object] = source if isinstance(source, list | tuple) else [source]
    paths = [path for path in given if is_path(path)]
    if not paths or len(paths) < len(given):
        found = reader.checked(reader.frame(source, role), "frame")
        return average_wells(role, [found]) if isinstance(found, Wells) else found
    skipped: list[Path] = []
    files = [file for path in paths for file in expand(path, skipped)]
    origin = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    table = reader.files(origin, files)
    notes = listed(
        "skipped_files", (file.name for file in skipped), "files that are not tables of samples skipped"
    )
    return replace(table, files=files, notes=table.notes + notes)


def files_in_place(table: Table) -> list[ArrowMatrix] | None:
    """The Parquet or Arrow files that hold the table's values just as they are, if there are such."""
    pieces = table.matrix.pieces if isinstance(table.matrix, SideBySide) else [Piece(table.matrix, 0)]
    matrices = [
        piece.matrix
        for piece in pieces
        if piece.rows is None
        and isinstance(piece.matrix, ArrowMatrix)
        and isinstance(piece.matrix.source, ArrowFile)
    ]
    return matrices if len(matrices) == len(pieces) == len(table.files) else None


def _is_qpcr_export(sheet: MadeLines) -> bool:
    return is_instrument_export(Text.open(sheet, ReadOptions(delimiter="tab")).head)


@dataclass(frozen=True)
class _Reader:
    options: ReadOptions
    scratch: Scratch
    sheet_columns: frozenset[str]

    def frame(self, source: object, role: str) -> Table | Wells:
        anndata = sys.modules.get("anndata")
        if anndata is not None and isinstance(source, anndata.AnnData):
            return h5ad.read_object(source, role, self.options, self.scratch)
        return self._typed(open_frame(source, role), "sample")

    def files(self, origin: str, files: Sequence[Path]) -> Table:
        plates: list[Wells] = []
        notes: list[Note] = []
        n_tables = 0

        def tables() -> Iterator[Table]:
            nonlocal n_tables
            for found in self._each_table(origin, files, notes):
                if isinstance(found, Wells):
                    plates.append(found)
                else:
                    n_tables += 1
                    yield found

        table = join_tables(origin, tables())
        if table and plates:
            raise InputError(
                f"{plates[0].origin} is a qPCR export, but {table.origin} is not. Give files of one kind."
            )
        table = table or average_wells(origin, plates)
        joined = [Note("files", n_tables, f"files joined: {n_tables:,}")] if n_tables > 1 else []
        return replace(table, written_as=written_as(table), notes=[*joined, *table.notes, *notes])

    def checked(self, found: Table | Wells, container: str) -> Table | Wells:
        """Refuse, or warn of, each option that had no effect."""
        options = self.options
        refused = {
            "measure": any(note.kind == "measure" for note in found.notes),
            "plate_layout": isinstance(found, Wells),
            "worksheet": container == "workbook",
        }
        for name, applied in refused.items():
            if getattr(options, name) is not None and not applied:
                raise InputError(
                    f"{option(name)} does not apply to {found.origin} ({found.format}). Leave it out."
                )
        table = found if isinstance(found, Table) else None
        is_typed = container in ("parquet", "arrow", "h5ad", "frame")
        warned = {
            "id_column": table is not None
            and (table.id_header or "").casefold() == (options.id_column or "").casefold(),
            "orientation": table is not None and table.orientation == options.orientation,
            "delimiter": container == "text",
            "encoding": container == "text",
            "decimal": not is_typed or found.format not in ("Parquet", "Arrow", "AnnData", "data frame"),
        }
        for name, applied in warned.items():
            if getattr(options, name) is not None and not applied:
                what = f"{option(name)} has no effect on this format ({found.format}), and was not used"
                found.notes.append(Note(f"unused_{name}", 1, what, warning=True))
        return found

    def _each_table(self, origin: str, files: Sequence[Path], notes: list[Note]) -> Iterator[Table | Wells]:
        if parts := open_parts(origin, files, self.options.encoding):
            notes.append(Note("parts", len(files), f"parts of one table joined: {len(files):,}"))
            sample = sample_of_file(files[0].parent)
            if isinstance(parts, MadeLines):
                yield self.checked(self._text(Text.open(parts, self.options), sample), "text")
            else:
                yield self.checked(self._typed(parts, sample), "parquet")
            return
        for file in track(files, "Reading", len(files), "files"):
            container = container_of(file)
            if container in ("tar", "zip") and not rdml.is_rdml(file):
                for member in archive_members(file, container, self.options.encoding, notes):
                    found = self._text(Text.open(member, self.options), sample_of_file(member.path))
                    yield self.checked(found, "text")
            else:
                yield self.checked(self._file(file, container), container)

    def _file(self, path: Path, container: str) -> Table | Wells:
        if rdml.is_rdml(path):
            return rdml.read(path, self.options)
        if container == "h5ad":
            return h5ad.read_file(path, self.options, self.scratch)
        if container in ("parquet", "arrow"):
            return self._typed(ArrowFile(path, container), sample_of_file(path))
        return self._text(open_text(path, str(path), self.options, _is_qpcr_export), sample_of_file(path))

    def _typed(self, source: ArrowSource, sample: str) -> Table | Wells:
        table = plain.read_typed(source, self.options, self.scratch, sample, self.sheet_columns)
        return table or self._text(text_of(source, self.options), sample)

    def _text(self, text: Text, sample: str) -> Table | Wells:
        if not text.head:
            raise empty_error(text.origin)
        reading = Reading(text, self.options, self.scratch, sample, self.sheet_columns)
        found = next(filter(None, (read(reading) for read in _FORMATS)), None) or plain.read(reading)
        found.notes.extend(text.lines.notes)
        return found
