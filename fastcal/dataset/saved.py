"""A cohort kept inside a result, so that workers and later analyses see the very same measurements."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from fastcal.core.arrow import as_matrix, from_list, from_numpy, from_texts, to_numpy
from fastcal.core.chunk import Channel, Floats
from fastcal.core.errors import InputError, ResultError, examples
from fastcal.core.files import StrPath, fingerprint
from fastcal.core.folder import MANIFEST, MEND, Folder
from fastcal.core.threads import ordered_map, spans
from fastcal.dataset.assemble import Assembly
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.measurements import Column, Measurements
from fastcal.dataset.tmm import TmmReference
from fastcal.readers.arrow import ArrowFile, ArrowMatrix, is_large
from fastcal.readers.cycles import NonDetects
from fastcal.readers.matrices import Piece, SideBySide
from fastcal.readers.plain_pages import PlainColumns
from fastcal.readers.read import files_in_place
from fastcal.readers.sources import container_of, expand
from fastcal.readers.table import Matrix

FOLDER = "inputs"
_COVARIATES = f"{FOLDER}/covariates.parquet"
# A file of kept values is about 20 MB, so that a chunk reads little more than it needs.
_KEPT_CELLS = 2_600_000
_COLUMNS = pa.schema(
    [
        ("part", pa.int32()),
        ("field", pa.int32()),
        ("name", pa.string()),
        ("sample", pa.int32()),
        ("site", pa.string()),
        ("scale", pa.string()),
        ("scale_assumed", pa.bool_()),
        ("library_size", pa.float64()),
        ("size_factor", pa.float64()),
        ("batch", pa.string()),
    ]
)

Json = dict[str, Any]


@dataclass(frozen=True)
class _KeptMatrix:
    """The `fields` of a file of values inside the result. `is_large` speaks of all its platform's files."""

    folder: Folder
    name: str
    fields: Sequence[int]
    is_large: bool

    def read(self, columns: Sequence[int]) -> Floats:
        fields = [self.fields[column] for column in columns]
        with self.folder.opened(self.name) as (file, footer):
            plain = PlainColumns.of(file) if self.is_large else None
            if plain and (values := plain.read(file, fields, footer.num_rows)) is not None:
                return values
            names = [footer.schema.column(field).name for field in fields]
            reader = pq.ParquetFile(file, metadata=footer, pre_buffer=False)
            table = reader.read(list(dict.fromkeys(names)), use_threads=False)
            return as_matrix((table[name] for name in names), (len(names), footer.num_rows))


def describe_inputs(assembly: Assembly, out: Path | None, *, keep: bool, threads: int | None) -> list[Json]:
    """The manifest's entry for each platform. Fingerprints are only worth their time for a stored result."""
    dataset, entries = assembly.dataset, []
    paths = [path for table in assembly.tables.values() for path in table.files] if out else []
    files = dict(zip(paths, ordered_map(_describe_file, paths, threads), strict=True))
    for name, platform in dataset.platforms.items():
        table = assembly.tables[name]
        inside = out is not None and any(out.resolve() in path.resolve().parents for path in table.files)
        entry = {
            "platform": name,
            "format": table.format,
            "scales": sorted(platform.column_scales),
            "unit": platform.unit,
            "n_rows": len(table.genes),
            "n_genes": len(platform.genes),
            "n_columns": len(platform.columns),
            "n_samples": len({column.sample for column in platform.columns}),
            "collapse": "sum" if platform.sums else "mean",
            "pseudocount": platform.pseudocount,
            "housekeeping": [dataset.genes[gene] for gene in platform.housekeeping],
            "tmm": {"library_size": tmm.library_size, "centre": tmm.centre}
            if (tmm := assembly.tmm.get(name))
            else None,
            "kept": keep or inside or files_in_place(table) is None,
            "files": [files[path] | {"relative_path": _relative(path, out)} for path in table.files]
            if out
            else [],
            "fingerprint": None,
        }
        if "ct" in platform.column_scales:
            entry["non_detects"] = asdict(platform.non_detects)
        if out:
            entry["fingerprint"] = _digest(
                dataset, platform, [files[path]["fingerprint"] for path in table.files]
            )
        entries.append(entry)
    return entries


def save_dataset(assembly: Assembly, entries: Sequence[Json], folder: Folder, threads: int | None) -> None:
    dataset = assembly.dataset
    if assembly.covariate_names:
        folder.write(_COVARIATES, _table(assembly.covariate_names, map(from_numpy, dataset.covariates)))
    for number, (entry, platform) in enumerate(zip(entries, dataset.platforms.values(), strict=True)):
        own = f"{FOLDER}/{number}"
        if entry["kept"]:
            places = _keep_values(platform, folder, own, threads)
        else:
            matrices = files_in_place(assembly.tables[platform.name]) or []
            everywhere = [(part, field) for part, matrix in enumerate(matrices) for field in matrix.fields]
            places = [everywhere[column.index] for column in platform.columns]
        records = [(*place, *column[1:]) for place, column in zip(places, platform.columns, strict=True)]
        arrays = map(from_list, zip(*records, strict=True), _COLUMNS.types)
        folder.write(f"{own}/columns.parquet", _table(_COLUMNS.names, arrays))
        lengths = (
            pa.nulls(len(platform.ids), pa.float64())
            if platform.row_lengths is None
            else from_numpy(platform.row_lengths)
        )
        rows = [from_texts(platform.ids), from_numpy(platform.row_genes), lengths]
        folder.write(f"{own}/rows.parquet", _table(["id", "gene", "length"], rows))
        if tmm := assembly.tmm.get(platform.name):
            reference = [from_texts(tmm.ids), from_numpy(tmm.counts)]
            folder.write(f"{own}/tmm.parquet", _table(["id", "count"], reference))


def opened_files(assembly: Assembly) -> list[ArrowFile]:
    sources = (matrix.source for table in assembly.tables.values() for matrix in files_in_place(table) or ())
    return [source for source in sources if isinstance(source, ArrowFile)]


def open_dataset(
    folder: Folder,
    entries: Sequence[Json],
    channels: tuple[Channel, ...],
    genes: Sequence[str],
    samples: Sequence[str],
    moved: Mapping[str, StrPath],
    opened: Sequence[ArrowFile] = (),
) -> Dataset:
    """`moved` gives the new location of a platform's files. Those that are `opened` are not parsed again."""
    by_path = {file.path: file for file in opened}
    platforms = {
        entry["platform"]: _open_platform(folder, number, entry, genes, moved.get(entry["platform"]), by_path)
        for number, entry in enumerate(entries)
    }
    covariates = np.empty((0, len(genes)))
    if _COVARIATES in folder:
        covariates = np.array([to_numpy(column) for column in folder.read(_COVARIATES).columns])
    return Dataset(genes, samples, platforms, channels, covariates)


def open_tmm(folder: Folder, entries: Sequence[Json]) -> dict[str, TmmReference]:
    references = {}
    for number, entry in enumerate(entries):
        if entry["tmm"]:
            table = folder.read(f"{FOLDER}/{number}/tmm.parquet")
            references[entry["platform"]] = TmmReference(
                table["id"].to_pylist(), to_numpy(table["count"]), **entry["tmm"]
            )
    return references


def _open_platform(
    folder: Folder,
    number: int,
    entry: Json,
    genes: Sequence[str],
    moved: StrPath | None,
    opened: Mapping[Path, ArrowFile],
) -> Measurements:
    own = f"{FOLDER}/{number}"
    rows, columns = folder.read(f"{own}/rows.parquet"), folder.read(f"{own}/columns.parquet")
    fields: dict[int, list[int]] = {}
    for part, field in zip(columns["part"].to_pylist(), columns["field"].to_pylist(), strict=True):
        fields.setdefault(part, []).append(field)
    has_files = entry["kept"] or max(fields, default=0) < len(entry["files"])
    if not has_files or not set(entry["housekeeping"]) <= set(genes):
        raise ResultError(f"{folder.path} is damaged: {MANIFEST} does not fit the files in {own}. {MEND}")
    offered = (
        {fingerprint(path): path for path in expand(moved) if container_of(path)}
        if moved and not entry["kept"]
        else None
    )
    pieces = []
    for part, used in fields.items():
        matrix: Matrix
        if entry["kept"]:
            matrix = _KeptMatrix(folder, _values_file(own, part), used, is_large(len(columns), len(rows)))
        else:
            path = _locate(folder.path, entry, part, offered)
            file = opened.get(path.absolute())
            if file is None or not file.is_unchanged():
                file = ArrowFile(path, container_of(path))
            matrix = ArrowMatrix(file, used, len(rows))
        pieces.append(Piece(matrix, len(used)))
    # Formats 1 and 2 have no batches.
    stored = [name for name in Column._fields[1:] if name in columns.column_names]
    described = zip(*(columns[name].to_pylist() for name in stored), strict=True)
    return Measurements(
        name=entry["platform"],
        origin=f"the table of {entry['platform']}",
        matrix=SideBySide(pieces, len(rows)),
        ids=rows["id"].to_pylist(),
        row_genes=to_numpy(rows["gene"]),
        row_lengths=None if rows["length"].null_count == len(rows) else to_numpy(rows["length"]),
        columns=[Column(index, *values) for index, values in enumerate(described)],
        sums=entry["collapse"] == "sum",
        pseudocount=entry["pseudocount"],
        housekeeping=[genes.index(gene) for gene in entry["housekeeping"]],
        non_detects=NonDetects(**entry.get("non_detects", {})),
    )


def _locate(folder: Path, entry: Json, part: int, offered: dict[str, Path] | None) -> Path:
    file, platform = entry["files"][part], entry["platform"]
    if offered is not None:
        if file["fingerprint"] not in offered:
            raise InputError(
                f"{examples(offered.values())} is not the file that {platform} was calibrated from, which "
                f"was {file['path']}. Give that very file, or calibrate again."
            )
        return offered[file["fingerprint"]]
    existing = [path for path in (Path(file["path"]), folder / file["relative_path"]) if path.is_file()]
    for path in existing:
        status = path.stat()
        if status.st_size == file["bytes"] and (
            status.st_mtime_ns == file["modified_ns"] or fingerprint(path) == file["fingerprint"]
        ):
            return path
    raise ResultError(
        f"This needs the measurements of {platform} again, but {file['path']} has "
        f"{'changed' if existing else 'moved'}. Give the original's location with "
        f"`inputs={{{platform!r}: PATH}}` when you load the result."
    )


def _keep_values(
    platform: Measurements, folder: Folder, own: str, threads: int | None
) -> list[tuple[int, int]]:
    groups = [
        platform.columns[span]
        for span in spans(len(platform.columns), min(_KEPT_CELLS // len(platform.ids) + 1, 1000))
    ]

    def write(part: int) -> list[tuple[int, int]]:
        values = platform.matrix.read([column.index for column in groups[part]])
        table = _table([column.name for column in groups[part]], map(from_numpy, values))
        folder.write(_values_file(own, part), table, plain=True)
        return [(part, field) for field in range(len(values))]

    return [place for places in ordered_map(write, range(len(groups)), threads) for place in places]


def _values_file(own: str, part: int) -> str:
    return f"{own}/values-{part:05}.parquet"


def _table(names: Sequence[str], arrays: Iterable[pa.Array]) -> pa.Table:
    return pa.Table.from_arrays(list(arrays), list(names))


def _describe_file(path: Path) -> Json:
    status = path.stat()
    return {
        "path": str(path.absolute()),
        "bytes": status.st_size,
        "modified_ns": status.st_mtime_ns,
        "fingerprint": fingerprint(path),
    }


def _relative(path: Path, out: Path) -> str:
    try:
        return os.path.relpath(path.resolve(), out.resolve())
    except ValueError:  # Another drive on Windows.
        return str(path.resolve())


def _digest(dataset: Dataset, platform: Measurements, fingerprints: Sequence[str]) -> str:
    """One hash of the values and of all that the sheet, mapping, lengths and covariates decided."""
    decided = (fingerprints, dataset.genes, dataset.samples, platform.columns)
    # Without batches the hash is that of earlier formats, whose finished results `resume=True` accepts.
    digest = xxhash.xxh3_128(repr(decided).replace(", batch=None)", ")").encode())
    for array in (platform.row_genes, platform.row_lengths, dataset.covariates):
        digest.update(b"" if array is None else array.tobytes())
    for span in spans(0 if fingerprints else len(platform.columns), 64):
        digest.update(platform.matrix.read([column.index for column in platform.columns[span]]).tobytes())
    return f"xxh3:{digest.hexdigest()}"
