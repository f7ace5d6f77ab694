import pytest

from fastcal import InputError


def test_dates_are_named_and_never_merged(prepare):
    found = prepare("gene,s1\n2-Sep,5\n1-Mar,7\n1-Mar,9")
    assert found.of() == {"2-Sep": 5}
    assert (
        found.notes["date_identifiers"].warning
        and "'2-Sep', '1-Mar'" in found.notes["date_identifiers"].message
    )
    assert found.count("ambiguous_dates") == 2


def test_symbols_that_look_like_months_are_left_alone(prepare):
    found = prepare("gene,s1\nSEPT2,5\nMARCH1,7\nDEC1,9")
    assert len(found.of()) == 3 and "date_identifiers" not in found.notes


def test_versions_are_removed_and_y_copies_dropped(prepare):
    found = prepare("id,s1\nENSG00000182378.14,8\nENSG00000182378.14_PAR_Y,0", "id,s1\nENSG00000182378,3")
    assert (found.of(), found.of(platform="b")) == ({"ENSG00000182378": 8}, {"ENSG00000182378": 3})
    assert found.count("par_y_rows") == 1


def test_only_accessions_lose_a_version(prepare):
    assert set(prepare("id,s1\nNM_000546.6,1\nAC004556.1,2\nAC004556.3,3").of()) == {
        "NM_000546",
        "AC004556.1",
        "AC004556.3",
    }


def test_a_repeated_gene_is_collapsed_before_the_join(prepare):
    found = prepare(
        "Hugo_Symbol\tEntrez_Gene_Id\ts1\nKRAS\t3845\t2\nKRAS\t3845\t6", "gene,s1\nKRAS,1\nKRAS,2"
    )
    assert found.values == {("a", "KRAS", "s1"): 4, ("b", "KRAS", "s1"): 1.5}
    assert found.count("repeated_genes") == 1


def test_identifiers_are_text(prepare):
    assert prepare("gene,s1\nnan,5\nAct5C,NA\n007,1").of() == {"nan": 5, "007": 1}


def test_a_probe_of_several_genes_is_credited_to_none(prepare):
    found = prepare("gene,s1\nHBA1 /// HBA2,9\nACTB,12\nACTB,13")
    assert (found.of(), found.count("ambiguous_rows")) == ({"ACTB": 12.5}, 1)


@pytest.mark.parametrize("written", ["TP53|7157", "TP53 (7157)"])
@pytest.mark.parametrize("other", ["TP53", "7157"])
def test_two_part_identifiers_join_by_the_part_that_others_have(prepare, written, other):
    assert prepare(f"gene,s1\n{written},5", f"gene,s1\n{other},3").of() == {other: 5}


def test_mapped_transcripts_are_summed_before_the_log(prepare):
    found = prepare(
        "id,s1\nNM_01.1,100\nNM_02.3,28\nNM_03.1,9",
        scale="linear",
        mapping="transcript,gene\nNM_01,A\nNM_02,A",
    )
    assert (found.of(), found.count("unmapped_rows")) == ({"A": 7}, 1)


def test_mapped_probes_are_averaged_unless_a_sum_is_asked_for(prepare):
    table, mapping = "id,s1\n1_at,3\n2_at,3\n3_at,9", "probe,gene\n1_at,A\n2_at,A\n3_at,A\n3_at,B"
    assert prepare(table, mapping=mapping).of() == {"A": 3}
    assert prepare(table, mapping=mapping, collapse="sum").of() == {"A": 4}


def test_tables_with_no_gene_in_common_are_shown_with_their_kinds(prepare):
    with pytest.raises(
        InputError, match=r"gene symbols \('TP53'\).*Ensembl gene ids \('ENSG00000141510'\).*mapping="
    ):
        prepare("gene,s1\nTP53,1", "gene,s1\nENSG00000141510,1")


def test_tables_with_few_genes_in_common_get_a_warning(prepare):
    tables = (
        "gene,s1\nTP53,1\n" + "".join(f"{pattern.format(row)},1.5\n" for row in range(9))
        for pattern in ("G{}", "{}_at")
    )
    assert "Affymetrix probe sets" in prepare(*tables).notes["few_shared_genes"].message


def test_genes_join_across_letter_case_in_the_reference_s_spelling(prepare):
    found = prepare("gene,s1\nC1orf43,1\nActb,2", "gene,s1\nC1ORF43,3\nACTB,4", "gene,s1\nC1ORF43,5\nActb,6")
    assert [found.of(platform=name) for name in "bc"] == [
        {"C1orf43": 3, "Actb": 4},
        {"C1orf43": 5, "Actb": 6},
    ]
    assert "'C1ORF43 as C1orf43'" in found.notes["case_joined"].message


def test_two_cases_of_a_name_in_one_table_stay_apart_everywhere(prepare):
    found = prepare("gene,s1\nDl,1\ndl,2\nw,3", "gene,s1\nDL,4\nw,5")
    assert (found.of(), found.of(platform="b")) == ({"Dl": 1, "dl": 2, "w": 3}, {"DL": 4, "w": 5})
    assert found.notes["case_twins"].warning and "'Dl / dl'" in found.notes["case_twins"].message


def test_lengths_and_housekeeping_genes_are_found_in_another_case(prepare):
    found = prepare("gene,s1\nActb,5\nTp53,5", scale="counts", lengths="gene,length\nACTB,1000\nTP53,1000")
    assert (len(found.of()), found.count("looked_up_loosely")) == (2, 2)
    assert prepare("gene,s1\nActb,18\nTp53,25", scale="ct", housekeeping="ACTB").of()["Tp53"] == -7


def test_genes_that_only_look_the_same_are_one(prepare):
    found = prepare("gene,s1\nb actin,1\nG\u00e8ne,2", "gene,s1\nb\u00a0actin,3\nGe\u0300ne,4")
    assert (found.of(platform="b"), found.count("lookalike_names")) == ({"b actin": 3, "G\u00e8ne": 4}, 2)


def test_an_entrez_id_that_passed_as_a_float_joins(prepare):
    found = prepare("entrez,s1\n7157.0,5", "gene,s1\n7157,3")
    assert (found.of(), found.count("decimal_identifiers")) == ({"7157": 5}, 1)


@pytest.mark.parametrize(
    ("written", "code"),
    [
        ("TP53 (ENST00000269305.9)", "ENST00000269305"),
        ("TP53 [ENSG00000141510]", "ENSG00000141510"),
        ("ENSG00000141510 [TP53]", "ENSG00000141510"),
        ("TP53 NM_000546", "NM_000546"),
        ("TP53(7157)", "7157"),
        ("TP53  (ENST00000269305)", "ENST00000269305"),
        ("TP53 (FBtr0084359)", "FBtr0084359"),
        ("TP53 (HGNC:11998)", "HGNC:11998"),
        ("7157 (TP53)", "7157"),
        ("TP53..7157.", "7157"),
        ("TP53 (7157.0)", "7157"),
        ("TP53_ENSG00000141510", "ENSG00000141510"),
        ("ENSG00000141510.3:TP53", "ENSG00000141510"),
        ("TP53-Hs01034249_m1", "Hs01034249_m1"),
    ],
)
def test_a_compound_name_is_split_only_if_a_part_joins_better(prepare, written, code):
    for other in ("TP53", code, written):
        assert prepare(f"gene,s1\n{written},5", f"gene,s1\n{other},3").of() == {other: 5}


def test_brackets_that_belong_to_a_name_are_not_split(prepare):
    found = prepare("gene,s1\nSu(H),5\nAKT (pS473),6\nN,7", "gene,s1\nH,3\nAKT,4\nN,5")
    assert found.of() == {"Su(H)": 5, "AKT (pS473)": 6, "N": 7}


def test_transcripts_that_carry_their_symbol_are_summed(prepare):
    table = "gene,s1\nTP53 (ENST00000000001),100\nTP53 (ENST00000000002),28"
    assert prepare(table, "gene,s1\nTP53,3", scale="linear").of() == {"TP53": 7}


@pytest.mark.parametrize(("gene", "by_r"), [("H2-Ab1", "H2.Ab1"), ("7157", "X7157"), ("1700-A", "X1700.A")])
def test_a_gene_that_r_has_rewritten_joins_in_its_own_spelling(prepare, gene, by_r):
    found = prepare(f"gene,s1\n{by_r},5\nAC1.2,6", f"gene,s1\n{gene},3\nAC1.2,4")
    assert (found.of(), found.count("r_genes_joined")) == ({gene: 5, "AC1.2": 6}, 1)


@pytest.mark.parametrize("others", ["A-1,3\nA/1,4", "A-1,3\nA.1,4"])
def test_r_s_spelling_of_two_genes_is_joined_to_neither(prepare, others):
    found = prepare("gene,s1\nA.1,5\nB,1", f"gene,s1\n{others}\nB,1")
    assert (set(found.of()), len(found.of(platform="b"))) == ({"A.1", "B"}, 3)
