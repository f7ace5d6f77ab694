"""Sample sheets as people have them, at calibration and when given to a test."""

import logging

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import fastcal
from fastcal import InputError, Platform
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.dataset.sheet import read_sheet
from fastcal.differential.groups.columns import Columns
from fastcal.readers.matrices import Scratch
from tests.cohorts import frames, measure

NAMES = ["m1", "m2", "m3", "m4"]
DIETS = ["fat", "lean", "lean", "fat"]


def rows(template, order=(2, 0, 3, 1)):
    return "".join(template.format(n=at + 1, name=NAMES[at], diet=DIETS[at]) + "\n" for at in order)


SHAPES = {
    "run table": "Run,Bases,Library Name,diet\n" + rows("ERR0{n},{n}00,{name},{diet}"),
    "SDRF": "Source Name\tProtocol REF\tProtocol REF\tScan Name\tCharacteristics[diet]\tFactor Value [diet]\n"
    + rows("{name}\tP1\tP2\t{n}_1.fq\t{diet}\t{diet}\n{name}\tP1\tP2\t{n}_2.fq\t{diet}\t{diet}"),
    "cBioPortal": "#Patient ID\tSample ID\tFood\n#1\t1\t1\nPATIENT_ID\tSAMPLE_ID\tDIET\n"
    + rows("P\t{name}\t{diet}"),
    "write.csv": '"","diet"\n' + rows('"{name}","{diet}"'),
    "write.table": "diet age\n" + rows("{name} {diet} 3"),
    "GEOquery": ",title,diet:ch1\n" + rows("GSM{n},{name},{diet}"),
    "lanes": "sample,fastq_1,diet\n" + rows("{name},{n}.fq,{diet}") + "m1,more.fq,fat\n",
    "no known header": "Diets of 2024\n\nTier;Diet;Kind\n" + rows("{name};{diet};sample"),
    "Illumina": "[Header]\nDate,today\n[Data]\nLane,Sample_ID,index,diet\n" + rows("1,{name},AC{n},{diet}"),
    "QIIME": "#SampleID\tdiet\n" + rows("{name}\t{diet}"),
    "files": "FileName\tdiet\n" + rows("raw\\{name}.CEL.gz\t{diet}"),
    "end to end": "id,diet\n" + rows("{name},{diet}", [1, 0]) + "id,diet\n" + rows("{name},{diet}", [2, 3]),
    "across": "sample,m4,m3,m2,m1\nsex,f,f,m,m\ndiet,fat,lean,lean,fat\n",
    "across, names second": "diet,fat,lean,lean,fat\nmouse,m4,m3,m2,m1\nsex,f,f,m,m\n",
    "SOFT": "^SERIES = GSE1\n"
    + rows("^SAMPLE = GSM{n}\n!Sample_title = {name}\n!Sample_characteristics_ch1 = diet: {diet}"),
    "GEO": '!Series_title\t"Mice"\n!Sample_title\tm1\tm2\tm3\tm4\n'
    '!Sample_characteristics_ch1\t"diet: fat"\tsex: f\tsex: m\tdiet: fat\n'
    '!Sample_characteristics_ch1\t""\tdiet: lean\tdiet: lean\n!series_matrix_table_begin\nID_REF\tGSM1\n',
}


@pytest.fixture
def joined(write):
    """Assembles one table for each list of column names."""

    def run(sheet, *tables, **options):
        platforms = {
            name: Platform(write(f"gene,{','.join(own)}\nA{',1.5' * len(own)}", name))
            for name, own in zip("ab", tables or [NAMES], strict=False)
        }
        return assemble(Inputs(platforms, write(sheet, "sheet"), platforms_needed=1, **options), Scratch())

    return run


def samples_of(assembly, platform):
    dataset = assembly.dataset
    return [dataset.samples[column.sample] for column in dataset.platforms[platform].columns]


def result_of(names, sheet=None):
    random = np.random.default_rng(0)
    values = measure(random, random.normal(0, 5, 200) + random.normal(0, 0.2, (len(names), 200)))
    return fastcal.calibrate(frames(values, samples=names), samples=sheet)


@pytest.fixture(scope="module")
def result():
    """Its stored diets are the wrong way round."""
    return result_of(NAMES, pl.DataFrame({"sample": NAMES, "diet": ["lean", "fat", "fat", "lean"]}))


def given(result, sheet, name="diet", sample_column=None):
    columns = Columns.of(result._analysis.stored, read_sheet(sheet, sample_column))
    return columns.values[columns.name(name)]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_sheet_of_any_shape_describes_the_samples(joined, result, write, shape):
    found = joined(SHAPES[shape], NAMES, NAMES[::-1])
    diets = next(values for name, values in found.details.items() if "diet" in name.lower())
    by_sample = dict(zip(found.dataset.samples, diets, strict=True))
    assert [by_sample[sample] for sample in samples_of(found, "a")] == DIETS
    assert samples_of(found, "a") == samples_of(found, "b")[::-1] and len(by_sample) == 4
    assert not [note for note in found.notes if note.warning]
    assert given(result, write(SHAPES[shape])) == DIETS


def test_each_table_may_be_named_by_its_own_column_and_runs_are_replicates(joined):
    sheet = "Run,Name\nSRR1,x\nSRR2,x\nSRR3,y\n"
    found = joined(sheet, ["SRR1", "SRR2", "SRR3"], ["y", "x"])
    assert (samples_of(found, "a"), samples_of(found, "b")) == (["x", "x", "y"], ["y", "x"])
    assert [str(note) for note in found.notes if note.kind == "naming_column"] == [
        "a: samples named by the sheet's 'Run'",
        "b: samples named by the sheet's 'Name'",
    ]
    assert samples_of(joined(sheet, ["SRR1", "SRR2"], sample_column="name"), "a") == ["x", "x"]


def test_replicates_by_a_column_of_patients_get_a_warning_until_another_is_chosen(joined):
    sheet = "library,sample,diet\nm1,P1,fat\nm2,P1,lean\nm3,P2,lean\nm4,P2,fat\n"
    (warning,) = (note.message for note in joined(sheet).notes if note.warning)
    assert "same 'sample' are averaged" in warning and "'diet'" in warning
    assert joined(sheet, sample_column="library").details["diet"] == DIETS
    true_replicates = "library,sample,diet\nm1,P1,fat\nm2,P1,fat\nm3,P2,lean\nm4,P2,lean\n"
    assert not [note for note in joined(true_replicates).notes if note.warning]


def test_a_warning_about_the_sheet_is_given_before_the_refusal_that_it_causes(caplog):
    names = [f"m{number}" for number in range(8)]
    sheet = pl.DataFrame({"library": names, "sample": "liver", "diet": DIETS * 2})
    tables = frames(measure(np.random.default_rng(0), np.arange(1600.0).reshape(8, 200) % 9), samples=names)
    with pytest.raises(InputError, match="There are 1"):
        fastcal.calibrate(tables, samples=sheet, model="cohort")
    assert "same 'sample' are averaged" in caplog.text


def test_a_sample_on_one_platform_keeps_its_own_name(joined):
    found = joined("chip,library\n1,r1\n2,r2\n3,\n,r4\n", list("123"), ["r1", "r2", "r4"])
    assert (samples_of(found, "a"), samples_of(found, "b")) == (list("123"), ["1", "2", "r4"])


def test_columns_that_pair_differently_are_both_shown_until_one_is_chosen(joined, result, write):
    sheet = "old,new,diet\nm2,m1,fat\nm1,m2,lean\nm3,m3,lean\nm4,m4,fat\n"
    for use in (lambda: joined(sheet)), (lambda: given(result, write(sheet))):
        with pytest.raises(InputError, match=r"lines 3 and 2: .*'old' and 'new'.*'m1'.*`sample_column=`"):
            use()
    assert joined(sheet, sample_column="new").details["diet"] == DIETS
    assert given(result, write(sheet), sample_column="NEW") == DIETS
    with pytest.raises(InputError, match=r"`sample_column=` names 'id'.*'old', 'new'"):
        joined(sheet, sample_column="id")
    with pytest.raises(InputError, match="no column or sample of the result in 'diet'"):
        given(result, write("id,diet\n" + rows("{name},{diet}")), sample_column="diet")


def test_a_column_called_sample_wins_a_dispute_with_a_warning(joined):
    found = joined("partner,sample,diet\nm2,m1,fat\nm1,m2,lean\nm4,m3,lean\nm3,m4,fat\n")
    assert found.details["diet"] == DIETS
    assert [note.kind for note in found.notes if note.warning] == ["naming_disputed"]


def test_numbered_samples_are_not_taken_for_their_batches(joined):
    assert joined("batch,no\n2,1\n2,2\n1,3\n1,4\n", list("1234")).details == {"batch": list("2211")}
    with pytest.raises(InputError, match=r"names no column.*'1', '2'.*'mouse' has 'x1'"):
        joined("batch,mouse\n2,x1\n2,x2\n1,x3\n1,x4\n", list("1234"))


def test_zeros_that_a_spreadsheet_dropped_are_no_difference_unless_names_then_clash(joined):
    assert joined("id,diet\n7,a\n12,b\n", ["007", "12"]).details == {"diet": ["a", "b"]}
    assert samples_of(joined("id,diet\n7,a\n12,b\n", ["007", "07", "12"]), "a") == ["12"]


BARCODES = ["TCGA-AB-0001-01", "TCGA-AB-0001-11", "TCGA-AB-0002-01", "TCGA-AB-0002-11"]


def test_a_patient_s_row_describes_all_their_samples_and_joins_none(joined, write):
    sheet = "bcr_patient_barcode,sex\nTCGA-AB-0001,f\nTCGA-AB-0002,m\n"
    found = joined(sheet, BARCODES, [f"{name}A-01R" for name in BARCODES])
    assert (samples_of(found, "a"), samples_of(found, "b")) == (BARCODES, BARCODES)
    assert found.details["sex"] == given(result_of(BARCODES), write(sheet), "sex") == list("ffmm")


def test_a_sample_s_barcode_beats_its_patient_s(joined):
    sheet = "Case ID,Sample ID,Type\n" + "".join(f"{name[:12]},{name}A,t{name[-2:]}\n" for name in BARCODES)
    assert joined(sheet, BARCODES).details["Type"] == ["t01", "t11"] * 2
    tumours = "".join(line for line in sheet.splitlines(True) if "t11" not in line)
    assert samples_of(joined(tumours, BARCODES), "a") == ["TCGA-AB-0001-01A", "TCGA-AB-0002-01A"]


@pytest.mark.parametrize(("header", "warns"), [("diet_corrected", True), ("Diet:", False)])
def test_a_correction_under_another_name_is_not_passed_over_in_silence(result, write, caplog, header, warns):
    with caplog.at_level(logging.WARNING, "fastcal"):
        found = given(result, write(f"id,{header}\n" + rows("{name},{diet}")))
    assert (found == DIETS) != warns
    assert ("'diet_corrected' gives the same labels to other samples" in caplog.text) == warns


def test_a_sample_whose_rows_disagree_gets_no_value_and_never_the_stored_one(result, write, caplog):
    with caplog.at_level(logging.WARNING, "fastcal"):
        assert given(result, write("id,Diet\n" + rows("{name},{diet}") + "m1,lean\n")) == [None, *DIETS[1:]]
    assert "two values in 'Diet'" in caplog.text and "'m1'" in caplog.text


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("id,diet,sex\n" + rows("{name},,f"), "'diet' is empty"),
        ("id,diet\n" + rows("{name},a{n}\n{name},b{n}"), "'diet' several values for the samples 'm1'"),
        ("id,diet,diet\n" + rows("{name},{diet},x"), "'diet #1', 'diet #2', and they differ"),
        ("id,diet\n" + rows("mouse{n},{diet}"), "which has 'm1'.*'id' has 'mouse3'"),
        (rows("{name},{diet}"), "starts with the sample 'm3', so it has no header"),
        ("sample,Sample,diet\nm1,m1,fat\n", "'sample' twice"),
    ],
)
def test_a_sheet_that_cannot_replace_a_column_says_why(result, write, sheet, message):
    with pytest.raises(InputError, match=message):
        given(result, write(sheet))


def test_a_workbook_s_sheet_of_samples_is_found(result, tmp_path):
    def book(**sheets):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as made:
            for name, first in sheets.items():
                pl.DataFrame({first: NAMES, "diet": DIETS}).write_excel(made, name)
        return tmp_path / "book.xlsx"

    assert given(result, book(notes="topic", mice="Sample ID")) == DIETS
    with pytest.raises(InputError, match=r"'one', 'two'\. Save the one that is meant"):
        given(result, book(one="id", two="id"))


@pytest.fixture(scope="module")
def cases(shared):
    folder = shared / "cases/sheets"

    def calibrated(sheet=None, array="array.tsv", rnaseq="rnaseq.tsv"):
        tables = {"rnaseq": folder / rnaseq, "microarray": folder / array}
        return fastcal.calibrate(tables, samples=sheet and folder / sheet, reference="rnaseq", model="auto")

    return folder, calibrated


@pytest.mark.parametrize(
    ("sheet", "by", "tables"),
    [
        ("SraRunTable.csv", "treatment", {"rnaseq": "rnaseq_runs.tsv"}),
        ("E-MTAB-0000.sdrf.txt", "compound", {}),
        ("data_clinical_sample.txt", "TREATMENT", {}),
        ("coldata.csv", "condition", {}),
        ("GSE990001_series_matrix.txt", "treatment", {"array": "GSE990001_series_matrix.txt"}),
        ("GSE990002_series_matrix.txt", "treatment", {}),
        ("samplesheet.csv", "condition", {}),
        ("phenotypes.csv", "group", {}),
        ("id_sheet.csv", "condition", {}),
        ("across.csv", "treatment", {}),
        ("corrected.tsv", "group", {}),
    ],
)
def test_sheets_in_the_shapes_of_archives_give_the_plain_result(cases, sheet, by, tables):
    folder, calibrated = cases
    stored = calibrated(sheet, **tables).compare("treated", "control", by=by)
    now = calibrated("swapped.tsv").compare("treated", "control", by=by, samples=folder / sheet)
    for table in stored, now:
        raised = table.filter(pl.col("gene").str.starts_with("UP"))["log2_fold_change"]
        assert (table["significant"].sum(), raised.mean()) == (40, pytest.approx(1.95, abs=0.005))
