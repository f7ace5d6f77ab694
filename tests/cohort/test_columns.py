import pytest

from fastcal import InputError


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
        ("sample,group\ns1,x", "needs a column named 'column'"),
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
