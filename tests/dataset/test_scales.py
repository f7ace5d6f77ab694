from math import log, log2

import pytest

from fastcal import InputError


@pytest.mark.parametrize(
    ("scale", "value"), [("log2", 3), ("ln", log(8)), ("log10", log(8, 10)), ("linear", 8), ("ct", -3)]
)
def test_every_scale_becomes_log2(prepare, scale, value):
    assert prepare(f"gene,s1\nA,{value}", scale=scale).of() == pytest.approx({"A": 3})


def test_the_option_beats_the_sheet_which_beats_the_format(prepare):
    table, sheet = "A\t16\nB\t48\n", "column,sample,scale\na,a,linear"
    assert prepare(table).of("a")["A"] == pytest.approx(log2(250_000))
    assert prepare(table, sheet=sheet).of("a")["A"] == 4
    assert prepare(table, sheet=sheet, scale="ct").of("a")["A"] == -16


def test_an_assumed_scale_is_shown_and_a_doubtful_one_wins_with_a_warning(prepare):
    table = "gene,s1\nA,3.2\nB,8.9\nC,13.4"
    assert "log2" in prepare(table).notes["assumed_scale"].message
    declared = prepare(table, scale="linear")
    assert declared.of()["A"] == pytest.approx(log2(3.2)) and declared.notes["doubtful_scale"].warning


@pytest.mark.parametrize("options", [{}, {"scale": "log2"}])
def test_raw_counts_are_not_taken_as_log2(prepare, options):
    with pytest.raises(InputError, match=r"'B' is 5000 in column 's1'.*'a': Platform\(..., scale='counts'\)"):
        prepare("gene,s1\nA,0\nB,5000", **options)


def test_negative_counts_are_refused(prepare):
    with pytest.raises(InputError, match="'A' is -1"):
        prepare("gene,s1\nA,-1\nB,50", scale="counts")


def test_counts_become_rpkm_and_a_gene_without_a_length_is_counted(prepare):
    found = prepare(
        "gene,s1\nA,100\nB,300",
        scale="counts",
        lengths="gene,length\nA,2000",
        sheet="column,sample,library_size\ns1,s1,5e6",
    )
    assert (found.of(), found.count("no_length")) == (pytest.approx({"A": log2(10)}), 1)


@pytest.mark.parametrize(
    ("scale", "kind", "unit"), [("linear", "not_positive", 1), ("counts", "zero_counts", 1e6 / 16)]
)
def test_zeros_are_counted_and_left_out_or_lifted(prepare, scale, kind, unit):
    found, lifted = (prepare("gene,s1\nA,0\nB,16", scale=scale, pseudocount=added) for added in (None, 0.5))
    assert (found.of(), found.count(kind)) == (pytest.approx({"B": log2(16 * unit)}), 1)
    assert (lifted.of()["A"], lifted.count("zeros_lifted")) == (pytest.approx(log2(0.5 * unit)), 1)


def test_a_zero_count_in_one_replicate_makes_the_gene_missing(prepare):
    assert list(
        prepare("gene,r1,r2\nA,0,9\nB,5,5", scale="counts", sheet="column,sample\nr1,s1\nr2,s1").of()
    ) == ["B"]


def test_an_infinite_value_is_missing_and_counted(prepare):
    found = prepare("gene,s1\nA,-Inf\nB,2.5")
    assert (found.of(), found.count("infinite_values")) == ({"B": 2.5}, 1)


def test_ct_with_decimal_commas_is_read_and_an_impossible_one_gets_a_warning(prepare):
    found = prepare("gene;s1\nACTB;18,25\nTP53;27,5\nIL6;72,5", scale="ct")
    assert found.of() == {"ACTB": -18.25, "TP53": -27.5, "IL6": -72.5}
    assert found.notes["impossible_ct"].warning


def test_non_detects_never_enter_a_mean(prepare):
    found = prepare("Sample,Target,Ct\na,IL6,33.0\na,IL6,Undetermined\na,IL6,999")
    assert (found.of("a"), found.count("non_detect_wells")) == ({"IL6": -33}, 2)


def test_housekeeping_genes_give_delta_ct_and_raw_ct_gets_a_warning(prepare):
    table = "gene,s1,s2,s3\nACTB,18,20,NA\nB2M,20,22,20\nIL6,30,32,30"
    found = prepare(table, scale="ct", housekeeping=["ACTB", "B2M"])
    assert found.of("s1") == found.of("s2") == {"ACTB": 1, "B2M": -1, "IL6": -11}
    assert (found.of("s3"), found.count("no_housekeeping")) == ({}, 1)
    assert "raw_ct" not in found.notes and prepare(table, scale="ct").notes["raw_ct"].warning
    with pytest.raises(InputError, match="lacks the housekeeping genes 'GAPDH'"):
        prepare(table, scale="ct", housekeeping=["GAPDH"])


def test_counts_by_exon_are_divided_by_the_length_of_the_whole_gene(prepare):
    header = "Geneid\tChr\tStart\tEnd\tStrand\tLength\ts1\nB\t1\t1\t9\t+\t500\t60\n"
    by_exon = prepare(header + "A\t1\t1\t9\t+\t200\t10\nA\t1\t1\t9\t+\t800\t30\n")
    assert by_exon.of() == pytest.approx(prepare(header + "A\t1\t1\t9\t+\t1000\t40\n").of())
    assert by_exon.count("exon_rows") == 1


@pytest.mark.parametrize("code", [0, -1])
def test_a_ct_of_zero_in_a_matrix_is_a_non_detect(prepare, code):
    found = prepare(f"gene,s1,s2\nA,{code},33\nB,18,19\nC,25,26", scale="ct")
    assert (found.of(), found.count("zero_ct")) == ({"B": -18, "C": -25}, 1)


@pytest.mark.parametrize("others", ["B,-2.5,-2\nC,6,7", "B,1.5,2\nC,6,7", "B,14,15\nC,19,18"])
def test_a_delta_ct_of_zero_is_a_value(prepare, others):
    found = prepare(f"gene,s1,s2\nA,0,0\n{others}", scale="ct")
    assert found.of()["A"] == 0 and "zero_ct" not in found.notes and "delta_ct" in found.notes


def test_a_pile_at_the_last_cycle_gets_a_warning_and_an_option(prepare):
    table = "gene,s1,s2\nA,40,40\nB,18.5,19\nC,31.5,40"
    note = prepare(table, scale="ct").notes["piled_ct"]
    assert (note.warning, note.count) == (True, 3)
    assert "'A in s1'" in note.message and "`last_cycle=40`" in note.message
    found = prepare(table, scale="ct", last_cycle=40)
    assert (found.of("s2"), found.count("late_ct")) == ({"B": -19}, 3) and "piled_ct" not in found.notes
    with pytest.raises(InputError, match="`last_cycle=` is for Ct, but a is log2"):
        prepare(table, last_cycle=40)


Z_SCORES = "gene,s1,s2,s3\n" + "".join(
    f"G{row},{row % 3 - 1},{1 - row % 3 + 0.5},-0.5\n" for row in range(12)
)


def test_z_scores_are_named_as_such_unless_they_are_declared(prepare):
    note = prepare(Z_SCORES).notes["centred_genes"]
    assert note.warning and "centred on 0" in note.message and "relative=True" in note.message
    assert prepare(Z_SCORES, relative=True).notes == {}


def test_levels_around_zero_are_not_taken_for_z_scores(prepare):
    table = "gene,s1,s2\n" + "".join(f"G{row},{row - 6.2},{row - 5.9}\n" for row in range(12))
    assert "centred_genes" not in prepare(table).notes


def test_an_outlying_z_score_is_kept(prepare):
    assert prepare(Z_SCORES + "AMP,85.5,0,-1", relative=True).of()["AMP"] == 85.5
