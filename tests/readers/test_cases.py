"""Files that are easy to misread, real and made up, against their right readings."""

import csv

import polars as pl
import pytest

from fastcal import InputError, Platform, calibrate, convert
from fastcal.readers.read import read_table

# For each file: its format, scale and number of samples.
REAL = {
    "cufflinks_genes.fpkm_tracking": ("Cufflinks", "linear", 1),
    "cuffdiff_genes.fpkm_tracking": ("Cufflinks", "linear", 1),
    "stringtie_out7.tsv": ("StringTie", "linear", 1),
    "ballgown_t_data.ctab": ("Ballgown", "linear", 1),
    "genomestudio_probe_profile.txt": ("GenomeStudio", "linear", 16),
    "beadstudio.csv": ("GenomeStudio", "linear", 19),
    "hgsoc_nanostring.txt": ("NanoString table", None, 24),
    "nanostring.RCC": ("NanoString RCC", "counts", 1),
    "rcc_collector.csv": ("NanoString RCC Collector", "counts", 25),
    "agilent_fe.txt": ("Agilent Feature Extraction", "linear", 1),
    "agilent_fe2.txt": ("Agilent Feature Extraction", "linear", 1),
    "genepix.gpr.txt": ("GenePix", "linear", 1),
    "GDS507.soft": ("GEO SOFT data set", "linear", 17),
    "GSM11805.txt": ("GEO SOFT samples", None, 1),
    "GSE51280_family.soft": ("GEO SOFT samples", None, 2),
    "magetab_E-TABM-631.txt": ("MAGE-TAB matrix", None, None),
    "GSE52778_counts.tsv": ("table", None, 4),
    "pcr_ct1.csv": ("table", None, None),
    "qiagen_table.xlsx": ("table", None, 10),
}
OPTIONS = {
    "genepix.gpr.txt": {"measure": "F635 Median"},
    "pcr_ct1.csv": {"orientation": "samples-as-rows"},
    "qiagen_table.xlsx": {"worksheet": "Test Sample Data"},
}


def value_of(table, gene, sample):
    """A sample in brackets, or none, stands for the first."""
    column = table.columns[1] if sample[:1] in ("", "(") else sample
    return table.filter(pl.col("gene") == gene)[column][0]


@pytest.mark.parametrize("name", REAL)
def test_a_real_file_gives_its_expected_value(shared, name):
    with (shared / "cases/real/expected.tsv").open() as file:
        row = next(row for row in csv.DictReader(file, delimiter="\t") if row["file"] == name)
    platform = Platform(shared / "cases/real" / name, **OPTIONS.get(name, {}))
    table, (kind, scale, n_samples) = read_table(platform.table, platform), REAL[name]
    assert (table.format, table.scale, len(table.columns)) == (kind, scale, n_samples or len(table.columns))
    assert value_of(convert(platform), row["gene"], row["sample"]) == float(row["value"])


@pytest.mark.parametrize(
    ("name", "n_rows", "samples", "gene", "values"),
    [
        ("sample_rows.csv", 4, ["liver1", "liver2", "liver3"], "Cxcl1", [30.7]),
        ("combined.sf", 40, ["s1", "s2", "s3"], "ENST00000200000", [104]),
        ("illumina_named.txt", 40, ["s1", "s2", "s3"], "ACTB", [123.6]),
        ("stringtie/s1.tab", 40, ["s1"], "KRAS", [451.9]),
        ("stringtie", 40, ["s1", "s2", "s3"], "KRAS", [451.9]),
        ("coords_biomart.tsv", 40, ["s1", "s2", "s3"], "ENSG00000100000", [104]),
        ("onecol", 40, ["s1", "s2", "s3"], "ACTB", [104]),
        ("magetab_calls.txt", 40, ["s1", "s2"], "ACTB", [6.95]),
        ("plexset.RCC", 40, ["plexset_1", "plexset_2"], "ACTB", [104, 31]),
        ("o21.csv", 2, ["s1"], "B", [2]),
        ("qs_crt.txt", 1, ["s1"], "IL6", [25.2]),
        ("lc96_excluded.csv", 1, ["s1"], "IL6", [25.1]),
    ],
)
def test_a_made_up_file_gives_its_right_table(shared, name, n_rows, samples, gene, values):
    table = convert(shared / "cases/made" / name)
    assert (table.height, table.columns[1:]) == (n_rows, samples)
    assert [value_of(table, gene, sample) for sample in samples[: len(values)]] == pytest.approx(values)


def test_a_delta_cq_is_on_the_scale_of_ct(shared):
    files = {"qpcr": "delta_cq.csv", "microarray": "a.tsv", "rnaseq": "r.tsv"}
    levels = calibrate({platform: shared / "cases/made" / name for platform, name in files.items()}).levels()
    assert value_of(levels, "ACTB", "s1") == pytest.approx(-9.8, abs=0.05)


def test_wells_at_the_last_cycle_are_warned_of_until_it_is_given(shared, caplog):
    path = shared / "cases/made/ct_forty_wells.csv"
    assert convert(path)[0, 1] == 39.5 and "`last_cycle=" in caplog.text
    assert convert(Platform(path, last_cycle=40))[0, 1] == 38.5


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("made/genes_across.csv", "no column of gene identifiers.*orientation="),
        ("real/pcr_ct1.csv", "no column of gene identifiers.*orientation="),
        ("real/lab_qpcr.csv", "repeated or empty name: '24'"),
        ("real/GPL4133.txt", "describes a GEO platform.*mapping="),
        ("real/GPL97.annot", "describes a GEO platform.*mapping="),
    ],
)
def test_a_file_with_no_one_reading_is_refused_with_its_cause(shared, name, message):
    with pytest.raises(InputError, match=message):
        convert(shared / "cases" / name)
