"""The short way to plain numbers, against pyarrow, which stands in for a NumPy twin of its kernels."""

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fastcal.core.errors import InputError
from fastcal.readers import arrow
from fastcal.readers.arrow import ArrowFile, ArrowMatrix
from fastcal.readers.plain_parquet import PlainColumns

PLAIN = {"compression": "none", "use_dictionary": False}
SHARES_MISSING = (0, 0.02, 0.5, 0.98, 1)


@pytest.fixture(autouse=True)
def every_file_is_wide(monkeypatch):
    monkeypatch.setattr(arrow, "_WIDE", 0)


def numbers(n_rows, kind="float64"):
    random = np.random.default_rng(n_rows)
    values = random.normal(0, 1000, (len(SHARES_MISSING) + 1, n_rows)).astype(kind)
    masks = [*(random.random(n_rows) < share for share in SHARES_MISSING), None]
    arrays = [pa.array(own, mask=mask) for own, mask in zip(values, masks, strict=True)]
    fields = [pa.field(f"S{at}", arrays[0].type, mask is not None) for at, mask in enumerate(masks)]
    return pa.table(arrays, pa.schema(fields))


def read(path, table):
    """The fields that the short way declined, having checked the values of all."""
    source, fields = (
        ArrowFile(path, "parquet"),
        [at for at, name in enumerate(table.schema.names) if "S" in name],
    )
    expected = [table[field].to_numpy().astype(float) for field in fields]
    found = ArrowMatrix(source, fields, len(table)).read(range(len(fields)))
    np.testing.assert_array_equal(found, expected)
    return source.fill_plain(fields, found)


@pytest.mark.parametrize("kind", ["float64", "int32"])
@pytest.mark.parametrize("n_rows", [1, 7, 8, 1003])
@pytest.mark.parametrize(
    "options", [{}, {"row_group_size": 300}, {"max_rows_per_page": 90, "write_page_checksum": True}]
)
def test_plain_pages_give_the_numbers_that_were_written(tmp_path, kind, n_rows, options):
    table = numbers(n_rows, kind).add_column(0, "gene", pa.array(map(str, range(n_rows))))
    pq.write_table(table, tmp_path / "table", **PLAIN, **options)
    assert read(tmp_path / "table", table) == []


def test_so_do_those_of_polars(tmp_path):
    pl.DataFrame(table := numbers(1003)).write_parquet(tmp_path / "table", compression="uncompressed")
    assert 0 not in read(tmp_path / "table", table)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "snappy"},
        {"use_dictionary": True},
        {"use_byte_stream_split": True},
        {"data_page_version": "2.0"},
    ],
)
def test_other_pages_are_left_to_pyarrow(tmp_path, options):
    pq.write_table(table := numbers(100), tmp_path / "table", **PLAIN | options)
    assert 0 in read(tmp_path / "table", table)


def test_so_are_unsigned_numbers_and_fields_after_a_nested_one(tmp_path):
    unsigned = pa.table({"S": pa.array([1 << 31], pa.uint32())})
    for table in unsigned, pa.table({"notes": [{"a": 1.0, "b": 2.0}], "S": [3.0]}):
        pq.write_table(table, tmp_path / "table", **PLAIN)
        assert read(tmp_path / "table", table) == [0]


def test_no_damage_reaches_beyond_the_row(tmp_path):
    pq.write_table(table := numbers(40), path := tmp_path / "table", **PLAIN, store_schema=False)
    content, random, declined = path.read_bytes(), np.random.default_rng(0), 0
    for place in range(len(content)):
        path.write_bytes(content[:place] + random.bytes(1) + content[place + 1 :])
        rows = np.zeros((3, len(table)))
        with path.open("rb", buffering=0) as file:
            plain = PlainColumns.of(file, table.schema)
            declined += not (plain and all(plain.fill(file, field, rows[1]) for field in range(6)))
        assert not rows[[0, 2]].any()
    assert declined > 100


def test_a_file_that_changes_is_refused(tmp_path):
    pq.write_table(table := numbers(40), path := tmp_path / "table", **PLAIN)
    matrix = ArrowMatrix(ArrowFile(path, "parquet"), [0], len(table))
    matrix.read([0])
    pq.write_table(numbers(41), path, **PLAIN)
    with pytest.raises(InputError, match="has changed"):
        matrix.read([0])
