import pytest

from fastcal import InputError, Platform
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.readers.matrices import Scratch


def test_annotation_columns_are_set_aside_and_listed(prepare):
    found = prepare("symbol,entrez,Length,s1\nTP53,7157,2500,12")
    assert found.values == {("a", "TP53", "s1"): 12}
    assert "'entrez', 'Length'" in found.notes["annotation_columns"].message


def test_names_that_r_rewrote_are_paired_and_kept_as_people_wrote_them(prepare):
    tables = ["gene,T-01,7b\nTP53,1,2", "gene,T.01,X7b\nTP53,3,4"]
    for order in tables, tables[::-1]:
        found = prepare(*order)
        assert (found.samples, len(found.values), found.count("samples_paired")) == (["T-01", "7b"], 4, 2)


def test_names_that_do_not_pair_one_to_one_are_shown(prepare):
    with pytest.raises(InputError, match=r"'T.01'.*'T-01', 'T 01'"):
        prepare("gene,T-01,T 01\nTP53,1,2", "gene,T.01\nTP53,3")


def test_a_late_fraction_is_kept(prepare):
    assert prepare("gene,s1\n" + "".join(f"g{row},0\n" for row in range(150)) + "z,2.5").of()["z"] == 2.5


def test_a_byte_order_mark_is_no_part_of_the_header(prepare):
    assert prepare(b"\xef\xbb\xbfgene,s1\nTP53,5", id_column="gene").of() == {"TP53": 5}


def test_r_s_short_header_gives_the_same_table(prepare):
    assert (
        prepare("s1\ts2\nTP53\t1\t2").values
        == prepare("id\ts1\ts2\nTP53\t1\t2").values
        == {("a", "TP53", "s1"): 1, ("a", "TP53", "s2"): 2}
    )


def test_every_summary_row_is_dropped(prepare):
    found = prepare("G1\t5\n__no_feature\t9000\n__total_records\t9005")
    assert (list(found.of("a")), found.count("summary_rows")) == (["G1"], 2)


def test_tables_with_no_sample_in_common_are_shown(prepare):
    with pytest.raises(InputError, match="No sample is on enough platforms: a has 'x'; b has 'y'"):
        prepare("gene,x\nTP53,1", "gene,y\nTP53,1")


def test_replicates_are_logged_and_then_averaged_over_those_present(prepare):
    found = prepare(
        "gene,r1,r2,extra\nA,2,8,1\nB,NA,4,1", sheet="column,sample\nr1,s1\nr2,s1", scale="linear"
    )
    assert (found.of(), found.count("columns_not_in_sheet")) == ({"A": 2, "B": 2}, 1)


def test_the_sheet_tells_tables_apart_by_path_or_platform(prepare):
    found = prepare(
        "gene,x,y\nA,1,2",
        "gene,x,y\nA,3,4",
        sheet="file,column,sample\ndata/a.txt,x,s1\nb,y,s1\nother.txt,x,s2",
    )
    assert found.values == {("a", "A", "s1"): 1, ("b", "A", "s1"): 4}


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("column,sample\nr1,s1\nr1,s2", "lines 2 and 3"),
        ("column,sample\nr9,s1", "names no column"),
        ("column,sample,scale\nr1,s1,log", "line 2: the scale 'log' is unknown"),
        ("column,sample,library_size\nr1,s1,0", "line 2: a library size"),
    ],
)
def test_a_bad_sheet_is_refused(prepare, sheet, message):
    with pytest.raises(InputError, match=message):
        prepare("gene,r1\nA,1", sheet=sheet)


def test_a_sample_in_two_groups_is_named(prepare):
    sheet = "column,sample,group\nr1,s1,x\nr2,s1,y\nr3,s2,x\nr4,s3,y"
    note = prepare("gene,r1,r2,r3,r4\nA,1,2,3,4", sheet=sheet).notes["mixed_sheet_values"]
    assert note.warning and "'group'" in note.message and "'s1'" in note.message


def table_of(*samples):
    return f"gene,{','.join(samples)}\nA{',1.5' * len(samples)}"


@pytest.mark.parametrize(
    ("first", "second", "note"),
    [
        ("Liver", "LIVER", "samples_paired_loosely"),
        ("7", "7.0", "samples_paired_loosely"),
        ("b\u00e9b\u00e9", "be\u0301be\u0301", "lookalike_names"),
        ("day 1", "day\u00a01", "lookalike_names"),
        ("day1", "day\N{ZERO WIDTH SPACE}1", "lookalike_names"),
        ("day1", "day1\N{LEFT-TO-RIGHT MARK}", "lookalike_names"),
        ("T-1", "T\N{NON-BREAKING HYPHEN}1", "lookalike_names"),
        ("5 \N{GREEK SMALL LETTER MU}M", "5 \N{MICRO SIGN}M", "lookalike_names"),
        ("A1", "\N{FULLWIDTH LATIN CAPITAL LETTER A}\N{FULLWIDTH DIGIT ONE}", "lookalike_names"),
        ("TCGA-AA-0001-01", "TCGA.AA.0001.01A.11R.A200.07", "barcodes_paired"),
        ("TCGA-AA-0001-01", "TCGA-AA-0001", "barcodes_paired"),
    ],
)
def test_spellings_of_a_sample_are_paired_with_a_note(prepare, first, second, note):
    found = prepare(table_of(first), table_of(second))
    assert (found.samples, len(found.values), found.count(note)) == ([first], 2, 1)
    by_sheet = prepare(table_of(second), sheet=f"column,sample\n{first},s1")
    assert by_sheet.of() == {"A": 1.5} and {"samples_paired_loosely", "barcodes_paired"} & set(by_sheet.notes)


def test_a_power_is_not_taken_for_its_digits(prepare):
    samples = ["dose 102", "dose 10\N{SUPERSCRIPT TWO}"]
    assert prepare(table_of(*samples)).samples == samples


def test_samples_of_one_table_that_differ_in_case_stay_apart_with_a_warning(prepare):
    found = prepare(table_of("wt", "WT", "x"), table_of("Wt", "x"))
    assert found.samples == ["wt", "WT", "x", "Wt"] and found.notes["case_twins"].warning


def test_aliquots_join_on_their_sample_but_tumour_and_normal_never_do(prepare):
    arrays = table_of("TCGA-AA-0001-01A-01R-0100-01", "TCGA-AA-0001-11A-01R-0100-01", "TCGA-AA-0002-11A")
    found = prepare(arrays, table_of("TCGA-AA-0001-01A-11R-A200-07", "TCGA-AA-0002"))
    assert found.samples == [
        "TCGA-AA-0001-01",
        "TCGA-AA-0001-11A-01R-0100-01",
        "TCGA-AA-0002-11A",
        "TCGA-AA-0002",
    ]


def test_two_aliquots_of_a_sample_in_one_table_are_not_merged(prepare):
    found = prepare(table_of("TCGA-AA-0001-01A", "TCGA-AA-0001-01B", "x"), table_of("TCGA-AA-0001-01", "x"))
    assert len(found.samples) == 4 and found.notes["unclear_barcodes"].warning


def test_two_vials_of_a_sample_each_join_their_own_aliquot(prepare):
    vials = ["TCGA-AA-0001-01A", "TCGA-AA-0001-01B"]
    found = prepare(table_of(*vials), table_of(*(f"{vial}-11R-A200-07" for vial in vials)))
    assert (found.samples, len(found.values)) == (vials, 4) and "unclear_barcodes" not in found.notes


def test_barcodes_that_all_tables_write_alike_stay_as_written(prepare):
    barcodes = ["TCGA-AA-0001-01A", "TCGA-AA-0001-01B", "TCGA-AA-0002-01A-11R"]
    found = prepare(table_of(*barcodes), table_of(*barcodes))
    assert found.samples == barcodes and "unclear_barcodes" not in found.notes


def test_the_sheet_s_lookalikes_are_one_name_and_its_cases_get_a_warning(prepare):
    sheet = "column,sample,group\nr1,s 1,trait\u00e9\nr2,s\u00a01,traite\u0301\nr3,s2,wt\nr4,s3,WT"
    found = prepare(table_of("r1", "r2", "r3", "r4"), sheet=sheet)
    assert (found.samples, found.details) == (["s 1", "s2", "s3"], {"group": ["trait\u00e9", "wt", "WT"]})
    assert "'wt / WT'" in found.notes["case_twins"].message


def test_a_column_that_the_sheet_names_is_a_sample_whatever_it_is_called(prepare):
    found = prepare("gene,Start,End\nA,1.5,2.5", sheet="column,sample\nStart,before\nEnd,after")
    assert (found.of("before"), found.of("after")) == ({"A": 1.5}, {"A": 2.5})


def test_a_sample_named_ct_in_the_sheet_makes_no_plate_of_its_table(prepare):
    found = prepare("gene,position,CT,KO\nA,1p36,1.5,2.5", sheet="column,sample\nCT,control\nKO,knockout")
    assert (found.of("control"), found.of("knockout")) == ({"A": 1.5}, {"A": 2.5})


def test_the_sheet_tells_one_column_files_of_one_header_apart(write):
    write("gene,TPM\nA,1", "files/x.tsv")
    folder = write("gene,TPM\nA,2", "files/y.tsv").parent
    sheet = write("file,column,sample\ny.tsv,TPM,s1\nx.tsv,TPM,s2", "sheet")
    cohort = assemble(
        Inputs({"a": Platform(folder, scale="log2")}, sheet, platforms_needed=1), Scratch()
    ).dataset
    assert (cohort.samples, cohort.chunk([0, 1]).values[0].tolist()) == (["s1", "s2"], [[2], [1]])
