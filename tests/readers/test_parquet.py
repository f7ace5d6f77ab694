import io
from contextlib import suppress
from itertools import product

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastcal
from fastcal.core.errors import InputError
from fastcal.readers import arrow
from fastcal.readers.arrow import ArrowFile, ArrowMatrix
from fastcal.readers.plain_pages import PlainColumns
from fastcal.readers.read import read_table
from tests.kernels.strategies import randoms

PLAIN = {"compression": "none", "use_dictionary": False}
SHARES_MISSING = (0, 0.02, 0.5, 0.98, 1)


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(arrow, "_WIDE", 0)
    monkeypatch.setattr(arrow, "_LARGE", 0)


def numbers(n_rows, kind="float64"):
    random = np.random.default_rng(n_rows)
    values = random.normal(0, 1000, (len(SHARES_MISSING) + 1, n_rows)).astype(kind)
    masks = [*(random.random(n_rows) < share for share in SHARES_MISSING), None]
    arrays = [pa.array(own, mask=mask) for own, mask in zip(values, masks, strict=True)]
    fields = [pa.field(f"S{at}", arrays[0].type, mask is not None) for at, mask in enumerate(masks)]
    return pa.table(arrays, pa.schema(fields))


def check(path, table):
    fields = [at for at, name in enumerate(table.schema.names) if "S" in name]
    found = ArrowMatrix(ArrowFile(path, "parquet"), fields, len(table)).read(range(len(fields)))
    np.testing.assert_array_equal(found, [table[field].to_numpy().astype(float) for field in fields])


@pytest.mark.parametrize("kind", ["float64", "int32"])
@pytest.mark.parametrize("n_rows", [1, 1003])
@pytest.mark.parametrize(
    "options",
    [
        {},
        PLAIN | {"data_page_version": "1.0", "row_group_size": 300},
        PLAIN | {"data_page_version": "2.0", "write_page_checksum": True},
    ],
)
def test_pages_give_the_numbers_that_were_written(tmp_path, kind, n_rows, options):
    table = numbers(n_rows, kind).add_column(0, "gene", pa.array(map(str, range(n_rows))))
    pq.write_table(table, tmp_path / "table", **options)
    check(tmp_path / "table", table)


@given(
    randoms,
    st.integers(1, 3000),
    st.sampled_from(["1.0", "2.0"]),
    st.sampled_from([7, 500, 20_000]),
    st.sampled_from([900, 1 << 20]),
    st.booleans(),
)
def test_plain_pages_are_read_directly_as_pyarrow_reads_them(
    random, n_rows, version, page, group, statistics
):
    table, file = numbers(n_rows), io.BytesIO()
    layout = {"data_page_version": version, "max_rows_per_page": page, "row_group_size": group}
    pq.write_table(table, file, **PLAIN, **layout, write_statistics=statistics)
    columns = random.integers(0, table.num_columns, 9).tolist()
    found = PlainColumns.of(file).read(file, columns, n_rows)
    np.testing.assert_array_equal(found, [pq.read_table(file)[column].to_numpy() for column in columns])


@pytest.mark.parametrize(
    "options",
    [
        {"use_dictionary": False},
        {"compression": "none"},
        PLAIN | {"write_page_checksum": True},
        PLAIN | {"use_byte_stream_split": True},
    ],
)
def test_other_pages_are_left_to_pyarrow(tmp_path, options):
    pq.write_table(table := numbers(100), path := tmp_path / "table", **options)
    assert ArrowFile(path, "parquet").plain_numbers([1], len(table)) is None
    check(path, table)


def test_the_tables_that_fastcal_writes_are_read_directly(tmp_path, monkeypatch):
    data = fastcal.simulate(genes=500, samples=4, out=tmp_path / "data")
    expected = fastcal.calibrate(data.platforms, samples=data.samples).compare(
        "treated", "control", by="group"
    )
    for module in "readers.arrow", "dataset.saved":
        monkeypatch.setattr(f"fastcal.{module}.as_matrix", None)
    for keep in False, True:
        result = fastcal.calibrate(
            data.platforms, samples=data.samples, out=tmp_path / f"{keep}", keep_inputs=keep
        )
        assert result.compare("treated", "control", by="group").equals(expected)


def test_damaged_pages_are_declined_or_agree_with_pyarrow():
    random, n_declined, n_agreed = np.random.default_rng(0), 0, 0
    for version in "1.0", "2.0":
        values = pa.array(np.arange(60.0), mask=(np.arange(60) > 40) & (random.random(60) < 0.5))
        pq.write_table(pa.table({"S": values}), file := io.BytesIO(), **PLAIN, data_page_version=version)
        plain, content = PlainColumns.of(file), file.getvalue()
        # The header and the levels.
        for place, byte in product(range(4, 100), random.integers(0, 256, 8)):
            damaged = io.BytesIO(content[:place] + bytes([byte]) + content[place + 1 :])
            if (found := plain.read(damaged, [0], 60)) is None:
                n_declined += 1
                continue
            with suppress(OSError):
                np.testing.assert_array_equal(found[0], pq.read_table(damaged)["S"].to_numpy())
                n_agreed += 1
    assert n_declined > 200 and n_agreed > 200


def test_the_pages_of_polars_give_the_numbers_that_were_written(tmp_path):
    pl.DataFrame(table := numbers(1003)).write_parquet(tmp_path / "table")
    check(tmp_path / "table", table)


def test_damage_to_any_byte_gives_numbers_or_a_refusal(tmp_path):
    table = pa.table({"gene": ["A", "B", "C"], "S1": [5.25, None, 1.0], "S2": [1, 2, 3]})
    pq.write_table(table, path := tmp_path / "table", **PLAIN, store_schema=False)
    content, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in range(len(content)):
        path.write_bytes(content[:place] + random.bytes(1) + content[place + 1 :])
        try:
            found = read_table(path)
            assert found.matrix.read([0]).shape == (1, len(found.genes))
        except InputError:
            refused += 1
    assert refused > 100


def test_unsigned_numbers_and_fields_after_a_nested_one_are_read(tmp_path):
    unsigned = pa.table({"S": pa.array([1 << 31], pa.uint32())})
    for table in unsigned, pa.table({"notes": [{"a": 1.0, "b": 2.0}], "S": [3.0]}):
        pq.write_table(table, tmp_path / "table", **PLAIN)
        check(tmp_path / "table", table)


def test_a_page_that_fails_its_checksum_is_refused(tmp_path):
    table = pa.table({"gene": ["A", "B"], "S1": [5.25, 1.0]})
    pq.write_table(
        table, path := tmp_path / "table", **PLAIN, write_page_checksum=True, write_statistics=False
    )
    path.write_bytes(path.read_bytes().replace(np.float64(5.25).tobytes(), np.float64(7.25).tobytes()))
    with pytest.raises(InputError, match=r"table cannot be read as Parquet.*checksum"):
        read_table(path).matrix.read([0])


def test_a_wide_file_is_opened_once_for_many_reads(tmp_path, monkeypatch):
    pq.write_table(table := numbers(40), path := tmp_path / "table")
    matrix = ArrowMatrix(ArrowFile(path, "parquet"), [0, 1], len(table))
    first = matrix.read([0, 1])
    monkeypatch.setattr(pq, "ParquetReader", None)
    for _ in range(3):
        np.testing.assert_array_equal(matrix.read([0, 1]), first)


def test_a_file_that_changes_is_refused(tmp_path):
    pq.write_table(table := numbers(40), path := tmp_path / "table", **PLAIN)
    matrix = ArrowMatrix(ArrowFile(path, "parquet"), [0], len(table))
    matrix.read([0])
    pq.write_table(numbers(41), path, **PLAIN)
    with pytest.raises(InputError, match="has changed"):
        matrix.read([0])
