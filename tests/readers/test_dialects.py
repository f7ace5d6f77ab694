import codecs
import csv
import gzip
import io

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from fastcal import InputError, Platform, convert
from fastcal.dataset.sheet import read_sheet
from fastcal.readers.read import read_table
from fastcal.readers.table import ReadOptions
from fastcal.readers.text import Text

GENES = ["TP53", "nan", "NA1", "007", "Müller1", "HLA-A", "a b", "x,y", "TRUE", "1e5"]
SAMPLES = ["s1", "T-01", "7b", "Größe 2", "a;b"]
ENCODINGS = {
    "utf-8": b"",
    "utf-8-sig": b"",
    "utf-16": b"",
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-16-le": b"",
    "cp1252": b"",
}

dialects = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from("\t,;"),
        "mark": st.sampled_from(".,"),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(list(ENCODINGS)),
        "missing": st.sampled_from(["", "NA", "NaN", "n/a", "#N/A", "null", "-"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "title": st.sampled_from([[], [["Expression of study 12"], []], [["# made by hand"]]]),
        "space": st.sampled_from(["", " "]),
        "margins": st.tuples(st.integers(0, 1), st.integers(0, 2)),
        "blank_rows": st.booleans(),
        "final_newline": st.booleans(),
        "pack": st.sampled_from([bytes, gzip.compress]),
    }
)


def saved(rows, dialect):
    def cell(value):
        text = repr(value).replace(".", dialect["mark"]) if isinstance(value, float) else value
        return dialect["space"] + (dialect["missing"] if value is None else text) + dialect["space"]

    left, right = ([""] * count for count in dialect["margins"])
    lines = [[*left, *map(cell, row), *right] for row in rows]
    if dialect["blank_rows"]:
        lines = [*lines[:2], [], *lines[2:], [""] * len(lines[0])]
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=dialect["delimiter"], quoting=dialect["quoting"], lineterminator=dialect["newline"]
    )
    writer.writerows(dialect["title"] + lines)
    content = (
        text.getvalue() if dialect["final_newline"] else text.getvalue().removesuffix(dialect["newline"])
    )
    return dialect["pack"](ENCODINGS[dialect["encoding"]] + content.encode(dialect["encoding"]))


@settings(max_examples=200)
@given(
    dialects,
    st.permutations(GENES),
    st.lists(st.sampled_from(SAMPLES), min_size=1, unique=True),
    st.integers(0, 999),
)
def test_a_table_reads_the_same_in_any_dialect(write, dialect, genes, samples, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(len(samples), len(genes))) * 10.0 ** random.integers(-6, 6, len(genes))
    values[random.random(values.shape) < 0.15] = np.nan
    table = pl.DataFrame({"gene": genes, **dict(zip(samples, values, strict=True))}).fill_nan(None)
    path = write(saved([[dialect["case"]("gene"), *samples], *table.rows()], dialect))
    assert_frame_equal(convert(path), table, check_exact=True)


@settings(max_examples=100)
@given(dialects)
def test_a_sample_sheet_reads_the_same_in_any_dialect(write, dialect):
    rows = [(f"c{place}", sample, 1e6 + place / 4, "treated") for place, sample in enumerate(SAMPLES)]
    header = [*map(dialect["case"], ["column", "sample", "library_size"]), "group"]
    sheet = read_sheet(write(saved([header, *rows], dialect)))
    columns, samples, groups = (
        sheet.records.texts(sheet.place(name)) for name in ("column", "sample", "group")
    )
    sizes = sheet.records.numbers(sheet.place("librarysize"))
    assert list(zip(columns, samples, sizes, groups, strict=True)) == rows


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_size_of_the_blocks_leaves_no_trace(write, monkeypatch, newline, encoding):
    rows = [(f"é{place}", place + 0.5) for place in range(60)]
    path = write(newline.join(["gene,s1", *(f"{gene},{value}" for gene, value in rows)]).encode(encoding))
    monkeypatch.setattr(Text.blocks, "__defaults__", (13,))
    assert convert(path).rows() == rows


def test_a_doubtful_separator_names_the_option_that_settles_it(write):
    path = write("gene;s1\nA;1,234\nB;2,500\n")
    with pytest.raises(InputError, match=r"line 2.*'1,234'.*decimal='comma'"):
        convert(path)
    assert convert(Platform(path, decimal="comma"))["s1"].to_list() == [1.234, 2.5]
    assert convert(Platform(path, decimal="point"))["s1"].to_list() == [1234, 2500]


def test_a_code_page_is_assumed_aloud_or_given(write, caplog):
    path = write("gene,Łódź\nA,1.5\n".encode("cp1250"))
    convert(path)
    assert "encoding=" in caplog.text
    assert convert(Platform(path, encoding="cp1250")).columns == ["gene", "Łódź"]


def test_a_short_column_that_lacks_negative_values_by_luck_stays_a_sample():
    signs = np.tile([1, -1], 5)
    sizes = np.array([[5.1, 9.2, 0.3, 7.4, 2.5, 8.6, 0.7, 4.8, 6.9, 3.1]])
    values = np.vstack([sizes[:, ::-1], sizes * signs, sizes * signs + 0.05])
    table = pl.DataFrame({"gene": GENES, **dict(zip(["liver", "s1", "s2"], values, strict=True))})
    assert convert(table).columns == table.columns


def test_a_first_gene_without_values_beside_a_margin_is_no_part_of_the_header(write):
    path = write("\tgene\ts1\n\tTP53\tNA\n\t007\t1.5\n\tACTB\t2.5\n")
    assert convert(path).to_dict(as_series=False) == {"gene": ["TP53", "007", "ACTB"], "s1": [None, 1.5, 2.5]}


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_points_that_may_part_thousands_are_not_taken_for_decimals_in_silence(write, delimiter):
    counts = "gene s1 s2\nA 1.503 12\nB 870 22.140\nC 3.001 0\nD 45 NA\n".replace(" ", delimiter)
    with pytest.raises(InputError, match=r"line 2.*'1\.503' may have a decimal mark or a thousands"):
        read_table(write(counts))
    assert read_table(write(counts), ReadOptions(decimal="comma")).matrix.read([0])[0, 0] == 1503
    assert read_table(write(counts.replace("NA", "0.25"))).matrix.read([0])[0, 0] == 1.503
