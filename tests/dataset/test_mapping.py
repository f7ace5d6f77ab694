from math import log2

import pandas as pd
import pytest

from fastcal import InputError

SYMBOLS, ENTREZ = "gene,s1\nTP53,1\nACTB,1", "gene,s1\n7157,1\n60,1"
PROBES = "ID_REF,s1\n1,3\n2,5\n3,7"
GPL = (
    "^PLATFORM = GPL1\n"
    + "!Platform_sample_id = GSM1\n" * 400
    + "#ID = Feature number\n!platform_table_begin\n"
    "ID\tSPOT_ID\tORDER\tGENE\tGENE_SYMBOL\tGENE_NAME\tSPOT_ID\n"
    '1\ta\t60\t7157\tTP53\t"tumour protein\t\n2\tb\t7157\t60\tACTB\tactin\n3\tDarkCorner\t3\n'
    "!platform_table_end\n"
)
ASSIGNMENTS = (
    "#ID = cluster\nID\tGB_LIST\tgene_assignment\n"
    "1\tNM_1\tNM_1 // TP53 // p53 // 17p13 // 7157 /// ENST1 // TP53 // p53 // 17p13 // 7157\n"
    "2\tNM_2\tNM_2 // ACTB // actin // 7p22 // 60\n"
    "3\tNM_3\tNM_3 // HBA1 // globin // 16p13 // 3039 /// NM_4 // HBA2 // globin // 16p13 // 3040\n"
)
ANNOTATION = (
    "ID\tSPOT_ID\tGene symbol\tGene ID\n1\ta\tTP53///TP53\t7157\n2\tb\tACTB\t60\n3\tc\tA///B\t1///2\n"
)
GTF = "#!genome-build x\n" + "".join(
    f'{sequence}\tsrc\t{feature}\t{start}\t{end}\t.\t+\t.\tgene_id "{gene}"; {more}\n'
    for sequence, feature, start, end, gene, more in [
        (1, "gene", 1, 5000, "ENSG01.2", 'gene_name "TP53";'),
        (1, "exon", 1, 600, "ENSG01.2", 'transcript_id "t1";'),
        (1, "exon", 4601, 5000, "ENSG01.2", 'transcript_id "t1";'),
        (1, "exon", 101, 200, "ENSG01.2", 'transcript_id "t2";'),
        (1, "exon", 501, 1600, "ENSG01.2", 'transcript_id "t2";'),
        (1, "CDS", 2001, 3000, "ENSG01.2", 'transcript_id "t2";'),
        ("X", "exon", 1, 500, "ENSG02.1", 'transcript_id "t3"; gene_name "ACTB";'),
        ("Y", "exon", 1, 500, "ENSG02.1", 'transcript_id "t4"; gene_name "ACTB";'),
    ]
)


@pytest.mark.parametrize(
    "mapping",
    [GPL, ASSIGNMENTS, ASSIGNMENTS.replace("\t", ","), ANNOTATION],
    ids=["soft", "assignments", "commas", "annotation"],
)
def test_a_geo_platform_table_gives_the_kind_of_gene_that_the_others_use(prepare, mapping):
    assert prepare(PROBES, SYMBOLS, mapping=mapping).of() == {"TP53": 3, "ACTB": 5}
    assert prepare(PROBES, ENTREZ, mapping=mapping).of() == {"7157": 3, "60": 5}
    assert prepare(PROBES, mapping=mapping).of() == {"TP53": 3, "ACTB": 5}


@pytest.mark.parametrize("separator", [" // ", ";", ", "])
def test_a_probe_of_several_genes_is_dropped_however_geo_lists_them(prepare, separator):
    assert prepare(PROBES, SYMBOLS, mapping=ANNOTATION.replace("///", separator)).of() == {
        "TP53": 3,
        "ACTB": 5,
    }


@pytest.mark.parametrize("gene", ["ARG5,6", "PIP1;2"])
def test_a_symbol_with_a_separator_in_it_is_one_gene(prepare, gene):
    assert prepare(PROBES, mapping=ANNOTATION.replace("ACTB", gene)).of() == {"TP53": 3, gene: 5}


def test_a_clariom_table_gives_the_symbols_in_its_descriptions(prepare):
    mapping = (
        "ID\tprobeset_id\tSPOT_ID\tSPOT_ID\n"
        "1\t1\tCoding\tNM_1 // RefSeq // p53 (LFS), long (TP53), transcript variant 1, mRNA. // chr17\n"
        "2\t2\tCoding\tNM_2 // RefSeq // actin, beta (ACTB), mRNA. // chr7 /// ENST2 // ENSEMBL // (x), y\n"
        "3\t3\tcontrol\t--control\n"
    )
    assert prepare(PROBES, SYMBOLS, mapping=mapping).of() == {"TP53": 3, "ACTB": 5}


def test_a_mapping_without_a_header_gives_the_column_that_joins_but_never_one_of_numbers(prepare):
    table, mapping = "id,s1\nt1,3\nt2,5", "t1\tENSG01\tTP53\t60\nt2\tENSG02\tACTB\t7157\n"
    assert prepare(table, SYMBOLS, mapping=mapping).of() == {"TP53": 3, "ACTB": 5}
    with pytest.raises(InputError, match="no gene in common"):
        prepare(table, ENTREZ, mapping=mapping)


def test_a_family_of_platforms_gives_the_one_that_lists_the_probes(prepare):
    other = "^PLATFORM = GPL2\nID\tORDER\tSymbol\n1\t1\tMYC\n"
    samples = "^SAMPLE = GSM1\nID\tVALUE\n1\t5\n2\t5\n3\t5\n"
    first, rest = GPL.split("#ID")
    for family in (GPL + other + samples, first + other + "^PLATFORM = GPL1\n#ID" + rest):
        assert prepare(PROBES, SYMBOLS, mapping=family).of() == {"TP53": 3, "ACTB": 5}
    with pytest.raises(InputError, match="several platforms"):
        prepare("probe,s1\n1,3", SYMBOLS, mapping=GPL + other)


def test_a_table_may_use_another_column_of_the_platform_than_its_first(prepare):
    assert prepare("probe,s1\na,3\nb,5", SYMBOLS, mapping=ANNOTATION).of() == {"TP53": 3, "ACTB": 5}


def test_a_mapping_that_joins_nothing_names_the_column_that_it_took(prepare):
    with pytest.raises(InputError, match="from 'GENE_SYMBOL' in"):
        prepare(PROBES, "gene,s1\nENSG00000141510,1", mapping=GPL)


def test_a_gtf_sums_transcripts_into_the_kind_of_gene_that_the_others_use(prepare):
    table = "id,s1\nt1,100\nt2,28\nt3,32"
    assert prepare(table, SYMBOLS, scale="linear", mapping=GTF).of() == {"TP53": 7, "ACTB": 5}
    assert prepare(table, "gene,s1\nENSG01,1", scale="linear", mapping=GTF).of() == {"ENSG01": 7, "ENSG02": 5}
    assert prepare("id,s1\nENSG01,3", SYMBOLS, mapping=GTF).of() == {"TP53": 3}


@pytest.mark.parametrize(
    "gtf",
    [
        GTF.replace("gene_name", "gene_symbol"),
        GTF.replace("gene_name", 'product "the gene of a protein"; gene'),
        GTF.replace("gene_name", "ref_gene_name"),
        "##sequence-region\n" * 400 + GTF,
    ],
    ids=["FlyBase", "NCBI", "StringTie", "long preamble"],
)
def test_a_gtf_of_any_maker_gives_its_symbols(prepare, gtf):
    assert prepare("id,s1\nENSG01,3", SYMBOLS, mapping=gtf).of() == {"TP53": 3}


def test_the_genes_of_one_assembled_locus_stay_apart(prepare):
    line = '1\tsrc\texon\t1\t9\t.\t+\t.\tgene_id "MSTRG.1"; transcript_id "{}"; {}\n'.format
    gtf = line("t1", 'gene_name "TP53";') + line("t1", "") + line("t2", 'gene_name "ACTB";') + line("t3", "")
    found = prepare("id,s1\nt1,3\nt2,5\nt3,7", SYMBOLS, mapping=gtf)
    assert found.of() == {"TP53": 3, "ACTB": 5, "MSTRG.1": 7}


def test_ncbi_s_gtf_gives_entrez_ids_too(prepare):
    gtf = GTF.replace('"t1";', '"t1"; db_xref "GeneID:7157";')
    assert prepare("id,s1\nt1,3", ENTREZ, mapping=gtf).of() == {"7157": 3}
    assert prepare("id,s1\n7157,9", scale="counts", lengths=gtf).of() == {"7157": pytest.approx(log2(1e6))}


def test_a_gtf_may_have_r_s_quotes_and_exponents(prepare):
    gtf = '"1"\t"src"\t"exon"\t99001\t1e+05\t.\t+\t.\t"gene_id ""TP53"";"\n'
    assert prepare("id,s1\nTP53,9", scale="counts", lengths=gtf).of() == {"TP53": pytest.approx(log2(1e6))}


@pytest.mark.parametrize(("length", "doubtful"), [("2.512", True), ("22", False)])
def test_lengths_that_look_like_kilobases_get_a_warning(prepare, length, doubtful):
    found = prepare("id,s1\nTP53,9", scale="counts", lengths=f"gene,length\nTP53,{length}")
    assert ("doubtful_lengths" in found.notes) == doubtful


def test_a_gtf_with_a_broken_line_is_refused(prepare):
    with pytest.raises(InputError, match="line 10 has fewer than the 9 fields"):
        prepare(SYMBOLS, scale="counts", lengths=GTF + "1\tsrc\texon\t70")


@pytest.mark.parametrize(
    ("first", "second", "length"), [("TP53", "ACTB", 2000), ("ENSG01", "ENSG02.5", 2000), ("t2", "t3", 1200)]
)
def test_a_gtf_gives_the_length_of_the_union_of_the_exons(prepare, first, second, length):
    found = prepare(f"id,s1\n{first},500\n{second},500", scale="counts", lengths=GTF).of()
    assert sorted(found.values()) == pytest.approx([log2(5e8 / length), log2(5e8 / 500)])


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_lengths_and_mappings_may_be_a_series_or_a_dictionary(prepare, kind):
    options = {"mapping": kind({"p1": "A", "p2": "B"}), "lengths": kind({"A": 1000, "B": 2000})}
    found = prepare("id,s1\np1,5\np2,5", scale="counts", **options)
    assert found.of() == pytest.approx({"A": log2(5e5), "B": log2(2.5e5)})


@pytest.mark.parametrize(
    ("first", "second", "header"),
    [
        ("FBtr0070000", "FBtr0070001", ""),
        ("x", "y", "Transcript stable ID,Gene name\n"),
        ("x", "y", "TXNAME,GENEID\n"),
    ],
)
def test_transcripts_are_summed_whatever_their_names_look_like(prepare, first, second, header):
    found = prepare(
        f"id,s1\n{first},100\n{second},28", scale="linear", mapping=f"{header}{first},A\n{second},A"
    )
    assert found.of() == {"A": 7}


def test_transcript_clusters_are_probe_sets_and_so_averaged(prepare):
    assert prepare("id,s1\n1,3\n2,5", mapping="Transcript Cluster ID,gene\n1,A\n2,A").of() == {"A": 4}


@pytest.mark.parametrize("old", ["TMEM173", "2-Sep"])
def test_a_mapping_may_list_only_the_renamed_genes(prepare, old):
    table, mapping = f"gene,s1\n{old},1\nTP53,2\nACTB,3\nRARE,4", f"from,to\n{old},NEW"
    for others in [SYMBOLS], []:
        found = prepare(table, *others, mapping=mapping)
        assert found.of() == {"NEW": 1, "TP53": 2, "ACTB": 3, "RARE": 4}
        assert found.count("rows_kept_unmapped") == 3


@pytest.mark.parametrize("header", ["new,old", "Approved symbol,Previous symbol"])
def test_a_list_of_renamed_genes_may_have_the_new_names_first(prepare, header):
    found = prepare("gene,s1\nP53,3\nACTB,5", SYMBOLS, mapping=f"{header}\nTP53,P53")
    assert found.of() == {"TP53": 3, "ACTB": 5}


def test_a_gap_in_a_dictionary_is_no_gene(prepare):
    assert prepare(PROBES, SYMBOLS, mapping={1: "TP53", 2: float("nan")}).of() == {"TP53": 3}


def test_a_list_of_renamed_genes_is_not_read_backwards(prepare):
    with pytest.raises(InputError, match="maps none"):
        prepare("gene,s1\nNEW,1\nTP53,2", mapping="from,to\nOLD,NEW")


def test_an_unmapped_probe_number_is_not_taken_for_an_entrez_id(prepare):
    found = prepare("id,s1\n1,3\n2,5\n60,9", ENTREZ, mapping="probe,gene\n1,7157\n2,60")
    assert (found.of(), found.count("unmapped_rows")) == ({"7157": 3, "60": 5}, 1)


def test_a_mapping_does_not_merge_two_rows_of_one_date(prepare):
    found = prepare("gene,s1\n1-Mar,1\n1-Mar,2\nTP53,3\nACTB,4", SYMBOLS, mapping="from,to\n1-Mar,MARCH1")
    assert (found.of(), found.count("ambiguous_dates")) == ({"TP53": 3, "ACTB": 4}, 2)


# Symbol, previous symbols, aliases, Ensembl id and status.
HGNC = [
    ("STING1", "TMEM173", "MITA|ERIS", "ENSG01", "Approved"),
    ("TMEM173", "", "", "", "Symbol Withdrawn"),
    ("SEPTIN2", "DIFF6|SEPT2", "ACTB", "ENSG02", "Approved"),
    ("SEPTIN6", "", "SEPT2|P1", "ENSG03", "Approved"),
    ("ACTB", "", "P1", "ENSG04", "Approved"),
    ("CGAS", "", "h-cGAS", "ENSG05", "Approved"),
]
HGNC_TABLES = {
    "complete set": "symbol\tprev_symbol\talias_symbol\tensembl_gene_id\tstatus\n"
    + "".join("\t".join(f'"{cell}"' for cell in row) + "\n" for row in HGNC),
    "custom download": "HGNC ID\tApproved symbol\tPrevious symbols\tAlias symbols\tEnsembl gene ID\tStatus\n"
    + "".join(f"HGNC:{n}\t" + "\t".join(row).replace("|", ", ") + "\n" for n, row in enumerate(HGNC)),
    "BioMart": "Approved symbol,Previous symbol,Alias symbol,Ensembl gene ID,Status\n"
    + "".join(
        f"{symbol},{old},{alias},{code},{status}\n"
        for symbol, previous, aliases, code, status in HGNC
        for old in previous.split("|")
        for alias in aliases.split("|")
    ),
}
OLD_SYMBOLS = "gene,s1\nTMEM173,1\nSEPT2,2\nACTB,3\nh-cGAS,4\nP1,5\nAC01.1,6"


@pytest.mark.parametrize("kind", HGNC_TABLES)
def test_hgnc_s_table_gives_any_symbol_its_approved_one(prepare, kind):
    found = prepare(OLD_SYMBOLS, "gene,s1\nSTING1,1\nACTB,1", mapping=HGNC_TABLES[kind])
    assert found.of() == {"STING1": 1, "SEPTIN2": 2, "ACTB": 3, "CGAS": 4, "AC01.1": 6}
    assert (found.count("renamed_genes"), found.count("ambiguous_rows")) == (3, 1)
    assert "renamed_apart" not in found.notes


@pytest.mark.parametrize("kind", HGNC_TABLES)
def test_hgnc_s_table_also_maps_to_and_from_its_codes(prepare, kind):
    codes = "gene,s1\nENSG01,7\nENSG04,8"
    found = prepare(OLD_SYMBOLS, codes, mapping=HGNC_TABLES[kind])
    assert found.of() == {"ENSG01": 1, "ENSG02": 2, "ENSG04": 3, "ENSG05": 4}
    assert prepare(codes, mapping=HGNC_TABLES[kind]).of() == {"STING1": 7, "ACTB": 8}


def test_renaming_a_gene_on_one_platform_alone_is_warned_of(prepare):
    found = prepare(OLD_SYMBOLS, "gene,s1\nTMEM173,1\nACTB,1", mapping=HGNC_TABLES["complete set"])
    assert found.notes["renamed_apart"].warning and "TMEM173" in found.notes["renamed_apart"].message


def test_a_header_is_never_a_pattern(prepare):
    assert prepare("id,s1\np1,5", mapping="^x$,gene\np1,TP53").of() == {"TP53": 5}
