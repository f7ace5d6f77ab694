"""The plain reader: what it takes for identifiers, annotation and samples."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastcal import InputError, Platform, convert
from fastcal.readers.read import read_table

N_GENES = 40
GENES = [f"GEN{row}" for row in range(N_GENES)]


class Columns:
    """Makes a column of each kind, by a letter."""

    def __init__(self, seed=0):
        self.random = np.random.default_rng(seed)
        self.levels = self.random.normal(8, 2, N_GENES)

    def __call__(self, kind):
        random = self.random
        sample = (self.levels + random.normal(0, 0.3, N_GENES)).round(3)
        return {
            "g": GENES,
            "s": sample,
            "c": np.round(2**sample).astype(int),
            "p": random.random(N_GENES).round(4),
            "x": random.integers(1e6, 2e8, N_GENES),
            "l": random.integers(300, 9000, N_GENES),
            "b": random.integers(20, 50, N_GENES),
            "r": np.arange(1, N_GENES + 1),
            "f": (2**sample / 10).round(2),
            "k": random.poisson(0.5, N_GENES),
            "n": random.normal(0, 1, N_GENES).round(3),
            "u": random.normal(8, 2, N_GENES).round(3),
            "z": random.choice(90_000, N_GENES, replace=False),
            "t": random.choice(["P", "A", "M"], N_GENES),
        }[kind]


def text_of(columns):
    rows = [[name for name, _ in columns], *zip(*(values for _, values in columns), strict=True)]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(write):
    """Reads a table given as `name:kind|name:kind`, where a name alone is a sample on the log scale."""

    def read_layout(layout, sheet=(), **options):
        make, parts = Columns(), (part.partition(":") for part in layout.split("|"))
        path = write(text_of([(name, make(kind or "s")) for name, _, kind in parts]), "file.tsv")
        return read_table(path, Platform(path, **options), sheet_columns=frozenset(sheet))

    return read_layout


@pytest.mark.parametrize(
    ("layout", "samples"),
    [
        ("gene:g|Gene start (bp):x|Gene % GC content:p|txLength:l|a|b", "a b"),
        ("gene:g|a|b|baseMean|log2FoldChange:p|lfcSE:p|stat:p|padj_a_vs_b:p", "a b"),
        ("gene:g|logFC:p|AveExpr|t:p|P.Value:p|B|a|b", "a b"),
        ("gene:g|WT_1|WT_2|WT_mean|WT_sd:p", "WT_1 WT_2"),
        ("gene:g|unheard:l|s1:c|s2:c|s3:c", "s1 s2 s3"),
        ("chr:t|start:x|end:x|gene_id:g|a|b", "a b"),
        ("s1|s2|label:g", "s1 s2"),
        ("gene:g|a.AVG_Signal:c|a.Detection Pval:p|b.AVG_Signal:c|b.Detection Pval:p", "a b"),
        ("gene:g|FPKM.a|cov.a|FPKM.b|cov.b", "a b"),
        ("gene:g|a_signal:c|a_unheard:p|b_signal:c|b_unheard:p", "a b"),
        ("gene:g|norm_signal|norm_call:t|tumour_signal|tumour_call:t", "norm tumour"),
        ("gene:g|a:c|Detection Pval:p|b:c|Detection Pval:p", "a b"),
        ("gene:g|a|a_sd:p|b|b_sd:p", "a b"),
        ("gene:g|s1Signal:f|s1Pval:p|s2Signal:f|s2Pval:p", "s1 s2"),
        ("gene:g|[a](raw):f|[a](normalized)|[b](raw):f|[b](normalized)", "a b"),
        ("gene:g|a Ct Mean|a Ct SD:p|b Ct Mean|b Ct SD:p", "a b"),
        ("gene:g|s1:f|SD:p|s2:f|SD.1:p|s3:f|SD.2:p", "s1 s2 s3"),
        ("gene:g|X:r|Laenge:l|s1:c|s2:c|s3:c", "s1 s2 s3"),
        ("gene:g|count:c|FPKM|TPM", "file"),
        ("No.:r|Gene Symbol:g|a:c|b:c", "a b"),
        ("gene:g|a_Ct|a_Tm:u|b_Ct|b_Tm:u", "a b"),
        ("gene:g|patient|control", "patient control"),
        ("gene:g|Control:c|Sample:c", "Control Sample"),
        ("ID_REF:g|VALUE|ABS_CALL:t|DETECTION P-VALUE:p", "file"),
    ],
)
def test_annotation_and_further_measures_are_set_aside(read, layout, samples):
    table = read(layout)
    assert (table.genes, table.columns) == (GENES, samples.split())


@pytest.mark.parametrize(
    "samples",
    [
        "CT_1|CT_2|SD_1|SD_2",
        "p1_N|p1_T|p2_N|p2_T|p1_P|p2_P",
        "Total_1|Total_2|PolyA_1|PolyA_2",
        "UHRR|s1|s2|s3",
        "ACC|NAcc|PFC",
        "s1_TPM|s2_TPM",
        "liver_mean|brain_mean",
        "a_logFC|b_logFC",
        "TCGA-CV-5441|TCGA-A1-A0SD|TCGA-GC-1234|TCGA-BP-4158",
        "101|205",
        "T1|T1_p|T2|T2_p",
        "Mean1|Mean2|Mean3",
        "A.1|A.2|B.1|B.2",
        "0.5|1|2.5",
        "P1_mock|P1_cov|P2_mock|P2_cov",
    ],
)
def test_samples_whose_names_hold_annotation_s_words_stay_samples(read, samples):
    table = read(f"gene:g|{samples}")
    assert table.columns == samples.split("|")
    assert not any(note.warning for note in table.notes)


@pytest.mark.parametrize(
    "layout",
    [
        "gene:g|N|T1|T2",
        "gene:g|GC|naive|memory",
        "gene:g|NTC:k|s2:c|s3:c",
        "gene:g|water:k|liver:c|brain:c",
        "ORF:g|101:c|205:c|103:c",
        "Gen:g|17:c|23:c|42:c",
        "V1:z|V2:c|V3:c",
    ],
)
def test_blanks_and_numbered_columns_of_counts_stay_samples(read, layout):
    assert read(layout).columns == [part.partition(":")[0] for part in layout.split("|")[1:]]


@pytest.mark.parametrize("layout", ["gene:g|liver|brain|heart|testis:u", "gene:g|DMSO|Len|Pom"])
def test_a_sample_with_one_sign_of_annotation_is_kept_with_a_warning(read, layout):
    table = read(layout)
    assert len(table.columns) == layout.count("|")
    assert [note.kind for note in table.notes if note.warning] == ["doubtful_columns"]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("gene:g|unheard:x|liver:c|brain:c", "'unheard' is far above.*samples="),
        ("gene:g|s1|s1_unheard:p|s2|s2_unheard:p", "'s2_unheard' hold another kind.*measure="),
        ("gene:g|liver:c|brain:c|heart:c|from:x|to:x", "'from' is far above"),
        ("gene:g|liver:c|brain:c|heart:c|A_vs_B:n", "'A_vs_B' is often negative"),
        ("gene:g|s1:f|p1:p|s2:f|p2:p", "'p1', 'p2' hold another kind of number"),
        ("gene:g|liver reads 1:c|liver tpm 2:c", "different units"),
        ("gene:g|unstranded:c|forward:c|reverse:k", "other measures of one sample"),
        ("gene:g|s1:c|s2:c|s1_TPM|s2_TPM", "several measures.*measure="),
        ("gene:g|a:c|b:c|norm.a:f|norm.b:f", "several measures.*measure="),
        ("gene:g|raw_count:c|scaled_estimate:p", "other measures of one sample.*measure="),
        ("gene:g|logFC:p|logCPM|PValue:p|FDR:p", "no column of numbers that may be a sample"),
        ("liver:c|brain:c|heart:c", "no column of gene identifiers.*id_column="),
        ("c_myc|GAPDH", "no column of gene identifiers.*orientation="),
    ],
)
def test_a_table_with_no_one_reading_names_the_option_that_decides(read, layout, message):
    with pytest.raises(InputError, match=message):
        read(layout)


@pytest.mark.parametrize("named", ["Start|End|s1", "Mean|s1|s2", "a.Signal|a.Pval", "TPM|FPKM"])
def test_a_column_that_the_sheet_names_is_a_sample(read, named):
    assert read(f"gene:g|Length:l|{named}", sheet=named.split("|")).columns == named.split("|")


def test_a_doubtful_column_is_warned_of_whether_kept_or_not(read):
    for layout, kept in ("gene:g|Total|Nuclear", 2), ("gene:g|start|middle|end", 1):
        table = read(layout)
        assert len(table.columns) == kept and any(note.warning for note in table.notes)


def test_a_measure_is_chosen_by_name_and_brings_its_scale(read):
    layout = "gene:g|a_count:c|b_count:c|a_FPKM|b_FPKM"
    assert (read(layout).scale, read(layout, measure="count").scale) == ("linear", "counts")
    assert read(layout, measure="count").matrix.read([0])[0, 0] % 1 == 0


def test_rows_without_names_are_numbered_samples_when_declared(read):
    table = read("c_myc|GAPDH", orientation="samples-as-rows")
    assert (table.genes, table.columns[:2]) == (["c_myc", "GAPDH"], ["row 1", "row 2"])


def test_samples_as_rows_lose_their_covariates_but_no_gene(read):
    assert read("sample_id:g|age:b|RIN|GC|MAX|TP53").genes == ["GC", "MAX", "TP53"]


def test_a_column_headed_sample_is_weighed_against_the_names(write, caplog):
    assert convert(write("Sample,Fos,Arc\nliver1,1,2\nliver2,3,4\n")).columns == ["gene", "liver1", "liver2"]
    assert convert(write("sample,a,b\nTP53,1,2\nXYZ,3,4\n")).columns == ["gene", "a", "b"]
    assert "orientation='samples-as-rows'" not in caplog.text
    convert(write("sample,Abc,Def\nleft,1,2\nright,3,4\n"))
    assert "orientation='samples-as-rows'" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "gene,tissue,value\nA,a,1\nB,a,2\nA,b,3\nB,b,4\n",
        "library,gene,tpm\na,A,1\nb,A,3\na,B,2\nb,B,4\n",
        "gene,source_name,value\nA,a,1\nB,a,2\nA,b,3\nB,b,4\n",
        "gene,library,TPM,count\nA,a,1,9\nB,a,2,9\nA,b,3,9\nB,b,4,9\n",
        "name,length,tpm,numreads,sample\nA,5,1,9,a\nB,5,2,9,a\nA,5,3,9,b\nB,5,4,9,b\n",
        ",a,,b,\ngene,signal,pval,signal,pval\nA,1,0.1,3,0.1\nB,2,0.1,4,0.1\n",
        "gene,Group,,AVG\n,a,b,\nA,1,3,2\nB,2,4,3\n",
        "gene,a,b\ngroup,WT,KO\nA,1,3\nB,2,4\n",
        "YORF,GWEIGHT,a,b\nEWEIGHT,,1,1\nA,1,1,3\nB,1,2,4\n",
        "gene,a,gene,b\nA,1,A,3\nB,2,B,4\n",
        "A,a,1\nB,a,2\nA,b,3\nB,b,4\n",
        ",a,b\ngene,,\nA,1,3\nB,2,4\n",
        "gene,a,b\nA,1,3\ngene,a,b\nB,2,4\n",
        "#KEY,a,b\nA,1,3\nB,2,4\nGeneid,x,y\n",
        "gene,a,b,,Range,n\nA,1,3,,low,7\nB,2,4,,,\n",
    ],
)
def test_stacked_samples_and_unusual_headers_give_the_plain_table(write, text):
    assert convert(write(text)).to_dict(as_series=False) == {"gene": ["A", "B"], "a": [1, 2], "b": [3, 4]}


def test_a_first_sample_named_like_a_covariate_is_kept(write):
    assert convert(write(",ACTB,GAPDH\nmouse,4,5\nhuman,1,2\ndog,2,3\n")).width == 4


@pytest.mark.parametrize("kinds", ["glccc", "gxccc"])
def test_counts_without_a_header_are_refused_beside_lengths_or_coordinates(write, kinds):
    make = Columns()
    with pytest.raises(InputError, match="header"):
        convert(write(text_of([("", make(kind)) for kind in kinds]).lstrip()))


def test_files_are_not_named_after_their_units(write):
    a, b, c = (
        write(f"gene,{unit}\nA,1\n", f"{name}.csv")
        for name, unit in zip("abc", ["count", "Count", "TPM"], strict=True)
    )
    assert convert([a, b]).columns == ["gene", "a", "b"]
    with pytest.raises(InputError, match=r"holds 'count' and .* holds 'TPM'"):
        convert([a, c])


def test_a_patient_at_two_times_is_two_samples(write):
    rows = "A,p,pre,1\nB,p,pre,2\nA,p,post,3\nB,p,post,4\n"
    assert convert(write("gene,patient,time,value\n" + rows)).columns == ["gene", "p_pre", "p_post"]
    assert convert(write("gene,patient,replicate,value\n" + rows)).columns == ["gene", "p"]


def test_a_first_column_that_names_the_array_or_the_group_gives_way(write):
    assert (
        read_table(write(text_of([("image", ["x"] * 40), ("seq", GENES), ("s1", range(40))]))).genes == GENES
    )
    assert convert(write("Group,Sample,Actb,Gapdh\nwt,a,1,2\nwt,b,3,4\n")).columns == ["gene", "a", "b"]


def test_a_table_whose_identifiers_were_lost_is_warned_of_or_refused(read, write):
    assert [note.kind for note in read(":r|a|b").notes if note.warning] == ["numbered_genes"]
    make = Columns()
    with pytest.raises(InputError, match="header"):
        convert(write("".join(f"{a}\t{b}\n" for a, b in zip(make("c"), make("c"), strict=True))))


def test_in_a_short_table_a_column_far_from_the_rest_is_warned_of(write, caplog):
    convert(write("gene,tau,WT,KO\nA,0.2,21.5,22.1\nB,0.9,30.5,29.2\nC,0.4,25.0,25.7\n"))
    assert "may be annotation" in caplog.text and "'tau'" in caplog.text


def test_samples_numbered_in_a_column_are_unstacked(write):
    rows = [f"{gene},{day},{place + day / 8}\n" for day in (1, 7) for place, gene in enumerate(GENES)]
    table = convert(write("gene,day,value\n" + "".join(rows)))
    assert (table.columns, table.row(1)) == (["gene", "1", "7"], ("GEN1", 1.125, 1.875))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gene,tissue,r1,r2\nA,a,1,1\nB,a,2,2\nA,b,3,3\nB,b,4,4\n", "each value of 'tissue'"),
        ("gene,TPM\nA,1\nB,2\ngene,TPM\nA,3\nB,4\n", "line 4: the header comes again, and so do the genes"),
        ("gene,a\nA,1\ngene,b\nB,2\n", "line 3: a second header"),
        ("gene,a,gene,b\nA,1,B,4\nB,2,A,3\n", "'gene' again in column 3, with 'B' in the row of 'A'"),
        ("gene,sample,unit,value\nA,a,tpm,1\nA,a,count,90\n", "once for each 'unit'"),
        ("abc,5,17\ndef,9,3\n", "may be a header or data.*id_column="),
    ],
)
def test_tables_put_end_to_end_or_without_a_header_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        convert(write(text))


def test_genes_listed_twice_over_with_no_label_are_warned_of(write, caplog):
    assert convert(write("gene,value\nA,1\nB,2\nA,3\nB,4\n")).height == 4
    assert "listed 2 times over" in caplog.text


def test_rows_named_as_samples_are_samples_whatever_the_genes(write):
    rows = [f"{group}_{replicate},21.5,30.5\n" for group in ("WT", "KO") for replicate in (1, 2)]
    assert convert(write(",Abca1,Fasn\n" + "".join(rows)))["gene"].to_list() == ["Abca1", "Fasn"]


def test_probes_of_one_gene_are_not_taken_for_stacked_samples(write):
    assert convert(write("gene,probe,s1\nA,1,5\nA,2,6\nB,1,7\nB,2,8\n")).shape == (4, 2)


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("ΔCq", "ct"),
        ("\N{INCREMENT}\N{INCREMENT}Ct", "ct"),
        ("Ct Mean", "ct"),
        ("-dCt", "log2"),
        ("2^-ΔCt", "linear"),
    ],
)
def test_a_long_table_s_header_gives_its_scale(write, header, scale):
    assert read_table(write(f"sample,gene,{header}\na,IL6,-1.5\nb,IL6,2.5\n")).scale == scale


SAMPLE_NAMES = [["s1", "s2", "s3"], ["WT_1", "WT_2", "KO_1", "KO_2"], ["liver", "brain", "heart"], ["A", "B"]]
ANNOTATIONS = {
    "x": ["Start", "gene_end", "TSS", "hg38_start", "Position", "EntrezID", "offset"],
    "l": ["Length", "tx_len", "Effective Length", "exonic_bp", "cdsLength", "span"],
    "p": ["GC", "pct_gc", "padj", "P.Value", "FDR", "mappability"],
    "b": ["n_exons", "Chromosome", "gene_version", "num_probes"],
    "r": ["index", "Row", "Nr"],
    "s": ["Mean", "baseMean", "AveExpr", "Median expression"],
    "t": ["biotype", "Strand", "verdict"],
}
MEASURES = {"Detection Pval": "p", "NBEADS": "b", "STDERR": "p", "call": "t", "p-value": "p", "doubt": "p"}


def cluttered(seed):
    """A known table, and the columns of a file that holds it among annotation and further measures."""
    make = Columns(seed)
    random = make.random
    kind, names = random.choice(["s", "c"]), SAMPLE_NAMES[random.integers(len(SAMPLE_NAMES))]
    table = pl.DataFrame({"gene": GENES, **{name: make(kind).astype(float) for name in names}})
    measures = random.choice(list(MEASURES), random.integers(3), replace=False).tolist()
    signal = random.choice(["", "Signal", "AVG_Signal", "TPM"]) if measures else ""
    pattern = random.choice(["{0}.{1}", "{0}_{1}", "{1}-{0}", "{0} {1}"])
    columns = []
    for name in names:
        columns.append((pattern.format(name, signal) if signal else name, table[name]))
        columns += [(pattern.format(name, measure), make(MEASURES[measure])) for measure in measures]
    for kind in random.choice(list(ANNOTATIONS), random.integers(5), replace=False):
        columns.insert(random.integers(len(columns) + 1), (random.choice(ANNOTATIONS[kind]), make(kind)))
    return table, [("gene", GENES), *columns]


def test_added_columns_give_the_table_back_or_an_input_error_but_never_other_samples(write):
    n_read = 0
    for seed in range(200):
        table, columns = cluttered(seed)
        try:
            found = convert(write(text_of(columns)))
        except InputError:
            continue
        assert found.columns == table.columns, [name for name, _ in columns]
        assert_frame_equal(found, table)
        n_read += 1
    # Refusing everything would pass too, so most must be read.
    assert n_read > 150


@pytest.mark.parametrize("copy", ["norm.{}", "{}_norm", "{} normalised"])
def test_counts_beside_their_normalised_copies_are_one_measure_or_the_other(write, copy):
    make, factors = Columns(), {"wt_a": 0.8, "wt_b": 1.1, "ko_a": 1.3}
    counts = {name: make("c") for name in factors}
    copies = {copy.format(name): (counts[name] * factors[name]).round() for name in factors}
    path = write(text_of([("Id", GENES), *counts.items(), *copies.items(), ("wt", make("c"))]))
    word = copy.strip("{}._ ")
    with pytest.raises(InputError, match=f"`measure=` with one of: .*'{word}'"):
        convert(path)
    for measure, expected in ("unlabelled", counts), (word, copies):
        table = convert(Platform(path, measure=measure))
        assert table.columns[1:] == list(factors)
        np.testing.assert_array_equal(table[:, 1:].to_numpy().T, list(expected.values()))


def test_a_group_s_mean_under_the_group_s_name_is_no_sample(write):
    make = Columns()
    counts = {name: make("c") for name in ("wt1", "wt2", "ko1", "ko2")}
    means = {group: (counts[f"{group}1"] + counts[f"{group}2"]) / 2 for group in ("wt", "ko")}
    assert convert(write(text_of([("Id", GENES), *counts.items(), *means.items()]))).columns[1:] == list(
        counts
    )


def test_a_patient_s_normal_tissue_is_no_normalised_copy(read):
    assert len(read("gene:g|P1:c|P1_norm:c|P2:c|P2_norm:c").columns) == 4


def test_cuffdiff_s_tests_are_no_table_of_samples(write):
    header = "test_id,gene_id,gene,locus,sample_1,sample_2,status,value_1,value_2,p_value\n"
    with pytest.raises(InputError, match=r"Cuffdiff's table of tests.*genes\.fpkm_tracking"):
        convert(write(header + "X1,X1,MYC,chr8:1-9,wt,ko,OK,1.5,3.5,0.1\n"))


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("Actb Ct,Il6 Ct,\N{GREEK CAPITAL LETTER DELTA}Ct,ddCt,2^-ddCt", "ct"),
        ("Cq (Actb),Cq (Il6),Il6 dCq,Il6 ddCq,Fold change", "ct"),
        ("Ct_Actb,Ct_Il6,dCt_Actb,dCt_Il6,RQ", "ct"),
        ("Actb,Il6,dCT,delta delta Ct,RQ", None),
    ],
)
def test_what_a_worksheet_derives_from_ct_is_no_gene(write, header, scale):
    rows = "".join(f"m{n},ko,18.{n},25.{n},7,0.{n},1.{n}\n" for n in range(1, 7))
    table = read_table(write(f"Sample,Group,{header}\n{rows}"))
    assert (table.genes, table.scale, len(table.columns)) == (["Actb", "Il6"], scale, 6)
    assert table.matrix.read([1]).tolist() == [[18.2, 25.2]]


def test_genes_that_are_spelled_like_cycles_stay_genes(read):
    assert read("sample:g|CP|Dct|CT45A1", orientation="samples-as-rows").genes == ["CP", "Dct", "CT45A1"]


@pytest.mark.parametrize("n_rows", [1, 3, 7])
def test_in_a_short_table_a_column_that_dwarfs_the_rest_is_no_sample(write, n_rows):
    rows = "".join(f"G{n},5.{n},6.{n},{n + 1}1000,7.{n}\n" for n in range(n_rows))
    assert convert(write(f"gene,a1,a2,daltons,a3\n{rows}")).columns == ["gene", "a1", "a2", "a3"]
    with pytest.raises(InputError, match="'daltons' holds another kind of number"):
        convert(write(f"gene,liver,lung,daltons,skin\n{rows}"))


def test_the_advice_to_name_the_samples_in_a_sheet_works_in_convert(cli, write, tmp_path):
    words = ["convert", write("gene,Start,a1,a2\nA,1,2,3\nB,4,5,6\n"), "--out", tmp_path / "out.csv"]
    cli(*words, "--samples", write("id,diet\nStart,fat\na2,lean\n", "sheet"))
    assert pl.read_csv(words[-1]).to_dicts()[0] == {"gene": "A", "Start": 1, "a2": 3}
