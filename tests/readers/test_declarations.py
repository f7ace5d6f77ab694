"""What a format says of its own values, such as a well's call, a spot's flags or a scale, is heeded."""

import math
import zipfile

import anndata
import numpy as np
import pytest

import fastcal
from fastcal import InputError, Platform, convert
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.readers.matrices import Scratch
from fastcal.readers.read import read_table
from fastcal.readers.table import ReadOptions
from tests.cohorts import frames, small


def read(source, **options):
    """The first sample's rows, and the notes by their kind."""
    table = read_table(source, ReadOptions(**options))
    rows = zip(table.genes, table.matrix.read([0])[0].tolist(), strict=True)
    return [row for row in rows if not math.isnan(row[1])], {note.kind: note for note in table.notes}


@pytest.mark.parametrize(
    ("header", "call"), [("Call", "NEGATIVE"), ("Ct Call", "Not detected"), ("Result", "Undetermined")]
)
def test_a_well_that_is_called_negative_is_a_non_detect_whatever_its_ct(write, header, call):
    wells = f"Well,Sample,Target,Ct,{header}\nA1,s,MYC,21,Positive\nA2,s,MYC,9,{call}\nA3,s,FOS,37,{call}\n"
    rows, notes = read(write(wells))
    assert (rows, notes["non_detect_wells"].count) == ([("MYC", 21)], 2)


def test_a_patient_s_negative_status_rules_no_well_out(write):
    assert read(write("Well,Sample,Target,Ct,Status\nA1,s,MYC,21,negative\n"))[0] == [("MYC", 21)]


def test_rdml_s_corrected_cq_is_preferred_where_there_is_one(write):
    corrected = {"MYC": "<corrCq>22.5</corrCq>", "FOS": "<corrCq>-1.0</corrCq>", "JUN": ""}
    wells = "".join(
        f'<react id="{well}"><sample id="s"/><data><tar id="{gene}"/><cq>20</cq>{more}</data></react>'
        for well, (gene, more) in enumerate(corrected.items(), 1)
    )
    path = write(f"<rdml><experiment><run>{wells}</run></experiment></rdml>")
    rows, notes = read(path)
    assert rows == [("MYC", 22.5), ("FOS", 20), ("JUN", 20)]
    assert "corrCq" in notes["measure"].message and notes["uncorrected_wells"].count == 2
    assert read(path, measure="Cq")[0][0] == ("MYC", 20)
    with pytest.raises(InputError, match="one of: 'corrCq', 'cq'"):
        read(path, measure="N0")


def test_genepix_is_read_net_of_background_or_says_that_it_is_not(write):
    header = "Block,Column,Row,ID,F635 Median,F635 % Sat.,F635 Mean - B635,F635 Median - B635\n"
    path = write(header + "1,1,1,MYC,500,0,1,380\n1,2,1,FOS,65535,60,2,65400\n")
    rows, notes = read(path)
    assert rows == [("MYC", 380), ("FOS", 65400)] and notes["saturated_spots"].count == 1
    rows, notes = read(path, measure="F635 Median")
    assert rows[0] == ("MYC", 500) and "background" not in notes
    assert read(write("Block,Column,Row,ID,F635 Median\n1,1,1,MYC,500\n"))[1]["background"].warning
    reordered = "F635 Mean,F635 Median B635,F635 Median,b,c,d,ID,Row,Column,Block\n0,38,50,0,0,0,MYC,1,1,1\n"
    assert read(write(reordered))[0] == [("MYC", 38)]


@pytest.mark.parametrize(
    ("measure", "kept", "n_saturated"),
    [("gProcessedSignal", "ACD", 1), ("rProcessedSignal", "ABD", 0), ("LogRatio", "AD", 1)],
)
def test_agilent_s_flags_count_for_the_channel_that_is_read(write, measure, kept, n_saturated):
    header = "ProbeName,ControlType,gIsFeatPopnOL,rIsFeatNonUnifOL,gIsSaturated,IsManualFlag"
    spots = ["A,0,0,0,0,0", "B,0,1,0,1,0", "C,0,0,TRUE,0,0", "D,0,0,0,1,0", "E,0,0,0,0,1", "F,1,1,1,1,0"]
    text = f"{header},gProcessedSignal,rProcessedSignal,LogRatio\n" + "".join(f"{s},5,6,1\n" for s in spots)
    rows, notes = read(write(text), measure=measure)
    assert "".join(gene for gene, _ in rows) == kept
    counts = {kind: note.count for kind, note in notes.items()}
    assert (counts["control_probes"], counts["flagged_spots"]) == (1, 5 - len(kept))
    assert counts.get("saturated_spots", 0) == n_saturated


@pytest.mark.parametrize(
    ("value_type", "scale", "ratios"),
    [
        ("count", "linear", False),
        ("transformed count", None, False),
        ("log ratio", None, True),
        ("log2 ratio", "log2", True),
        ("log e ratio", "ln", True),
    ],
)
def test_a_geo_data_set_states_its_scale(write, value_type, scale, ratios):
    values = "!dataset_table_begin\nID_REF\tGSM1\nMYC\t1.5\n!dataset_table_end\n"
    table = read_table(write(f"^DATASET = GDS1\n!dataset_value_type = {value_type}\n{values}"))
    assert (table.scale, table.ratios) == (scale, ratios)


@pytest.mark.parametrize("n_channels", [1, 2])
def test_geo_s_samples_of_two_channels_are_ratios(write, n_channels):
    values = "!series_matrix_table_begin\nID_REF\tGSM1\nMYC\t1.5\n!series_matrix_table_end\n"
    table = read_table(write(f'!Series_title\t"x"\n!Sample_channel_count\t"{n_channels}"\n{values}'))
    assert table.ratios == (n_channels == 2)


@pytest.mark.parametrize(
    ("record", "scale", "value"),
    [({}, "ln", 1.5), ({"base": None}, "ln", 1.5), ({"base": 10}, "log10", 1.5), ({"base": 4}, "log2", 3)],
)
def test_scanpy_s_log1p_gives_the_scale(tmp_path, record, scale, value):
    layers = {"counts": np.full((2, 3), 7.0), "logged": np.full((2, 3), 0.5)}
    data = anndata.AnnData(np.full((2, 3), 1.5), layers=layers, uns={"log1p": record})
    data.write_h5ad(path := tmp_path / "logged.h5ad")
    for source in data, path:
        assert (read_table(source).scale, read(source)[0][0][1]) == (scale, value)
    assert read_table(data, ReadOptions(measure="counts")).scale is None
    assert read(data, measure="logged")[1]["log1p"].warning


@pytest.mark.parametrize(
    ("name", "rows", "counts"),
    [
        ("lc96_negative.txt", [("IL6", 25.1), ("ACTB", 18)], {"non_detect_wells": 3}),
        ("background.gpr", [("ACTB", 8000), ("IL6", 40), ("TNF", 40), ("TP53", 1000)], {}),
        (
            "agilent_flags.txt",
            [("P_CLEAN", 410.5), ("P_SATURATED", 65100), ("P_REPEATED", 200.5), ("P_REPEATED", 204.5)],
            {"flagged_spots": 2, "saturated_spots": 1},
        ),
    ],
)
def test_the_shared_cases_give_their_rows(shared, name, rows, counts):
    found, notes = read(shared / "cases/specs" / name)
    assert found == rows and {kind: notes[kind].count for kind in counts} == counts


def test_the_shared_plates_agree_once_corrected(shared):
    assert convert(shared / "cases/specs/corrected.rdml").rows() == [("IL6", 25, 25)]


def test_the_shared_file_with_a_flipped_bit_is_refused(shared):
    with pytest.raises(InputError, match=r"flipped_bit\.parquet.*checksum"):
        convert(shared / "cases/specs/flipped_bit.parquet")


def test_the_shared_log1p_file_gives_a_slope_of_one(shared):
    names = {"qpcr": "q.tsv", "microarray": "a.tsv", "rnaseq": "log1p.h5ad"}
    platforms = {platform: Platform(shared / "cases/specs" / name) for platform, name in names.items()}
    parameters = fastcal.calibrate(platforms, reference="rnaseq").parameters
    assert parameters.filter(platform="qpcr")["slope"].mean() == pytest.approx(1.01, abs=0.01)


def test_declared_ratios_get_a_warning_until_they_are_relative(write):
    tables = frames(small(samples=8), samples=[f"GSM{n}" for n in range(8)])
    values = tables["microarray"].rename({"gene": "ID_REF"}).write_csv(separator="\t")
    start = "^DATASET = GDS1\n!dataset_value_type = log2 ratio\n!dataset_table_begin\n"
    path = write(f"{start}{values}!dataset_table_end\n")
    for relative in False, True:
        result = fastcal.calibrate(tables | {"microarray": Platform(path, relative=relative)}, model="cohort")
        assert ("the file says that it holds ratios" in result.summary()) != relative


def test_lengths_for_no_platform_in_particular_pass_over_nanostring(write):
    lane = "<Code_Summary>\nCodeClass,Name,Accession,Count\nEndogenous,MYC,NM_1,30\nEndogenous,FOS,NM_2,10\n"
    platforms = {
        "panel": Platform(write(f"{lane}</Code_Summary>\n", "s1.RCC")),
        "reads": Platform(write("gene,s1\nMYC,30\nFOS,10\n"), scale="counts"),
    }

    def differences(*names):
        given = {name: platforms[name] for name in names}
        inputs = Inputs(given, defaults={"lengths": {"MYC": 3000, "FOS": 1000}}, platforms_needed=1)
        return np.diff(assemble(inputs, Scratch()).dataset.chunk([0]).aligned()[0]).ravel()

    assert differences("panel", "reads") == pytest.approx([math.log2(3), 0])
    with pytest.raises(InputError, match="panel is NanoString"):
        differences("panel")


def test_a_zip_archive_is_read_as_its_folder(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "run.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir("run")
        for name, count in ("b", 7), ("a", 5):
            archive.writestr(f"run/{name}.txt", f"gene\tcount\nMYC\t{count}\n")
        archive.writestr("run/README.txt", "Two mice.")
        archive.writestr("__MACOSX/run/._a.txt", b"\0\5")
    assert convert(path).to_dicts() == [{"gene": "MYC", "a": 5, "b": 7}]

    content = bytearray(path.read_bytes())
    content[content.index(b"run/a.txt") + 12] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"run\.zip"):
        convert(path)


@pytest.mark.parametrize(
    ("name", "measure", "shape", "value"),
    [
        ("treatedvscontrol.complete.txt", "unlabelled", (60, 6), 62),
        ("edger.complete.txt", "norm", (60, 6), 56),
        ("ddct.xlsx", None, (2, 12), 26.05),
        ("seven_genes.tsv", None, (7, 4), 5.95),
        ("rcc.zip", None, (20, 3), 62),
    ],
)
def test_the_shared_tables_of_results_give_their_samples(shared, name, measure, shape, value):
    table = convert(Platform(shared / "cases/sheets" / name, measure=measure))
    assert (table.drop("gene").shape, table.filter(gene="UP1")["S01"].item()) == (shape, value)
