"""Inputs that were once joined wrongly, each against its right result."""

import pytest

from fastcal import Platform
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.dataset.dataset import tally_notes
from fastcal.readers.matrices import Scratch

COUNTS, LINEAR = {"scale": "counts"}, {"scale": "linear"}


@pytest.fixture
def assembled(shared, monkeypatch):
    """Each table is a file's name, or that and its options. The first holds Ct."""
    monkeypatch.chdir(shared / "cases/made")

    def run(qpcr, microarray, rnaseq, sheet=None):
        tables = {"qpcr": (qpcr, {"scale": "ct"}), "microarray": microarray, "rnaseq": rnaseq}
        platforms = {
            name: Platform(table) if isinstance(table, str) else Platform(table[0], **table[1])
            for name, table in tables.items()
        }
        assembly, tallies = assemble(Inputs(platforms, sheet), Scratch()), {}
        values = assembly.dataset.chunk(range(len(assembly.dataset.samples)), tallies).aligned()
        return assembly.dataset, values, {note.kind for note in assembly.notes + tally_notes(tallies)}

    return run


@pytest.mark.parametrize(
    ("tables", "n_genes", "note"),
    [
        (("orf_q.tsv", "orf_a.tsv", "orf_r.tsv"), 40, "case_joined"),
        (("mouse_q.tsv", "mouse_a.tsv", "r.tsv"), 40, "case_joined"),
        (("qZ.tsv", "aZ.tsv", "o6.tsv"), 39, "decimal_identifiers"),
        (("new_q.tsv", ("old_a.tsv", {"mapping": "renames.tsv"}), "new_r.tsv"), 40, "rows_kept_unmapped"),
        (("q.tsv", ("dates_a.tsv", {"mapping": "dates_map.tsv"}), "r.tsv"), 40, "rows_kept_unmapped"),
        (("q.tsv", ("probes_a.tsv", {"mapping": "gpl_gene_assignment.txt"}), "r.tsv"), 40, "mapped_rows"),
        (("qZ.tsv", ("probes_a.tsv", {"mapping": "gpl_entrez.txt"}), "rZ.tsv"), 40, "mapped_rows"),
        (("q.tsv", "a.tsv", "depmap_profiles.csv", "depmap_sheet.tsv"), 40, "identifiers_split"),
        (("q.tsv", "a.tsv", ("tx.tsv", LINEAR | {"mapping": "genes.gtf"})), 40, "mapped_rows"),
        (("q.tsv", "a.tsv", ("r_counts.tsv", COUNTS | {"lengths": "genes.gtf"})), 40, "exon_lengths"),
        (("q.tsv", "a.tsv", ("onecol", LINEAR), "oc_sheet.tsv"), 40, "files"),
        (("q.tsv", "a.tsv", "exon_counts.txt"), 40, "exon_rows"),
        (("q.tsv", "a.tsv", "zscores.tsv"), 40, "centred_genes"),
        (("tcga_q.tsv", "tcga_a.tsv", "tcga_r.tsv"), 40, "barcodes_paired"),
        (("ct_zero.tsv", "a300.tsv", "r300.tsv"), 300, "zero_ct"),
        (("ct_forty.tsv", "a300.tsv", "r300.tsv"), 300, "piled_ct"),
    ],
)
def test_the_platforms_join_with_a_note(assembled, tables, n_genes, note):
    cohort, _, notes = assembled(*tables)
    on_all = (cohort.layout.candidate_rows >= 0).all(axis=0).sum()
    assert (len(cohort.samples), on_all) == (
        2 if "depmap_sheet.tsv" in tables else 3,
        n_genes,
    ) and note in notes


def test_exons_give_the_rpkm_of_their_gene(assembled):
    cohort, values, _ = assembled("q.tsv", "a.tsv", "exon_counts.txt")
    assert values[0, 2, cohort.genes.index("ACTB")] == pytest.approx(10.45, abs=0.005)


@pytest.mark.parametrize(
    ("platform", "probe", "gene"),
    [("GPL97.annot", "200000_s_at", "PRPF8"), ("GPL4133.txt", "12", "APOBEC3B")],
)
def test_a_real_platform_table_maps_a_probe(shared, prepare, platform, probe, gene):
    assert prepare(f"ID_REF,s1\n{probe},7.5", mapping=shared / "cases/real" / platform).of() == {gene: 7.5}
