"""The cohort model and its group test on ordinary designs that are easy to get wrong."""

from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

import fastcal
from bench.studies.cohort_data import Matrices, centred
from bench.studies.public_data import Maqc, read_tsv
from bench.studies.simulation import Simulation
from bench.studies.targets import Figures, Target, study
from fastcal.core.chunk import Booleans, Floats

# At FDR 0.05 a right test of null genes calls any in one run of twenty, and then seldom more than a few.
ABOUT_NONE = Target(high=3)
_FEW_FALSE = Target(high=0.1)


def calls(table: pl.DataFrame, changed: Booleans, case: str) -> Figures:
    called = table["significant"].fill_null(False).to_numpy()
    true, false = int(called[changed].sum()), int(called[~changed].sum())
    return {
        f"true_calls, {case}": true,
        f"false_calls, {case}": false,
        f"false_per_true, {case}": false / max(true, 1),
    }


def median_change(table: pl.DataFrame, planted: Floats) -> float:
    """Among the planted genes, in each one's own direction."""
    return float(np.median((table["log2_fold_change"].to_numpy() * np.sign(planted))[planted != 0]))


@study(stored_error=Target(-0.2, 0.2), tested_error=Target(-0.2, 0.2))
def er_groups(data: Path) -> Figures:
    """Breast tumours by ER, on chosen genes: the median gene against the RNA-Seq table's own difference."""
    rnaseq, agilent = (read_tsv(data / f"tcga_brca341/{name}.tsv.gz") for name in ("rnaseq", "agilent"))
    sheet = read_tsv(data / "tcga_brca341/samples.tsv").with_columns(column="sample")
    tables = {
        "rnaseq": fastcal.Platform(rnaseq, scale="log2"),
        "agilent": fastcal.Platform(agilent, scale="log2", relative=True),
    }
    result = fastcal.calibrate(tables, samples=sheet, reference="rnaseq", model="cohort")
    positive, negative = (
        pl.mean_horizontal(sheet.filter(er=er)["sample"].to_list()) for er in ("positive", "negative")
    )
    found = (
        rnaseq.select("gene", own=positive - negative)
        .join(result.levels().select("gene", stored=positive - negative), on="gene")
        .join(result.compare("positive", "negative", by="er"), on="gene")
    )
    return {
        "stored_error": (found["stored"] - found["own"]).median(),
        "tested_error": (found["log2_fold_change"] - found["own"]).median(),
    }


@study(change=Target(1.85, 2.15), false_per_true=_FEW_FALSE)
def rising_panel(seed: int) -> Figures:
    """70% of the reference panel's genes rise by 2, beside an array of 5,000 genes."""
    figures = {}
    for size in 300, 999, 1000, 1600:
        cohort = Simulation(seed, 5000, x=20, y=20)
        changed = cohort.some_genes(0.7, among=size)
        planted = cohort.plant(changed, 2)
        cohort.measure("panel", n_genes=size)
        cohort.measure("array", slope=0.75)
        table = cohort.compare(cohort.calibrate())
        figures[f"change, {size} genes"] = median_change(table, planted)
        figures |= calls(table, changed, f"{size} genes")
    return figures


@study(false_per_true=_FEW_FALSE)
def rising_genome(seed: int) -> Figures:
    """30% or 80% of all genes rise by 1."""
    figures = {}
    for share in 0.3, 0.8:
        cohort = Simulation(seed, 3000, x=20, y=20)
        changed = cohort.some_genes(share)
        planted = cohort.plant(changed, 1)
        cohort.measure("rnaseq")
        cohort.measure("array", slope=0.75)
        table = cohort.compare(cohort.calibrate())
        figures[f"change, {share:.0%} up"] = median_change(table, planted)
        figures |= calls(table, changed, f"{share:.0%} up")
    return figures


@study(false_calls=Target(high=10))
def dominant_genes(seed: int) -> Figures:
    """Five genes take a third of one group's reads, and the reference is given as log CPM."""
    cohort = Simulation(seed, 3000, x=20, y=20)
    cohort.measure("rnaseq", loading=0)
    reads, in_x = 2 ** cohort.values["rnaseq"], cohort.members("x")
    dominant = np.isin(np.arange(3000), np.argsort(reads.mean(axis=1))[-50::10])
    rise = np.log2(reads[~dominant].sum() / 2 / reads[dominant].sum())
    reads[:, in_x] *= 2 ** cohort.plant(dominant, rise)[:, None]
    cohort.values["rnaseq"] = np.log2(1e6 * reads / reads.sum(axis=0))
    cohort.measure("array", slope=0.75)
    return {"false_calls": int(cohort.compare(cohort.calibrate()).filter(~dominant)["significant"].sum())}


@study(false_calls=Target(high=30))
def uneven_depth(seed: int, data: Path) -> Figures:
    """MAQC's replicates as samples. HiSeq's odd ones keep 10 or 5 million reads, and the even ones 20."""
    maqc, random, figures = Maqc(data / "maqc"), np.random.default_rng(seed), {}
    is_agilent = (pl.col("file") == "agilent.tsv.gz") & (pl.col("site") == "1") & (pl.col("replicate") <= 4)
    sheet = maqc.sheet().filter(is_agilent | (pl.col("file") == "rnaseq_hiseq.tsv.gz"))
    sheet = sheet.select(
        "column",
        "scale",
        rna="sample",
        sample=pl.format("{}{}", "sample", "replicate"),
        group=pl.when(pl.col("replicate") % 2 == 1).then(pl.lit("x")).otherwise(pl.lit("y")),
    )
    counts = maqc.table("rnaseq_hiseq")
    agilent = maqc.table("agilent").select("gene", *sheet.filter(scale="log2")["column"])
    for millions in 10, 5:
        depth = {"x": millions * 1e6, "y": 20e6}
        thinned = counts.with_columns(
            pl.Series(name, random.binomial(counts[name].cast(int), depth[group] / counts[name].sum()))
            for name, group in sheet.filter(scale="counts").select("column", "group").rows()
        )
        tables = {"hiseq": fastcal.Platform(thinned, pseudocount=0.5), "agilent": agilent}
        result = fastcal.calibrate(tables, samples=sheet, reference="hiseq", model="cohort")
        table = result.compare("x", "y", by="group", adjust=["rna"])
        figures[f"false_calls, {millions} million"] = table["significant"].sum()
    return figures


@study(slope=Target(0.85, 1.15))
def signature_alone(seed: int) -> Figures:
    """New samples hold only a signature's 50 genes, which move together. Loadings are small."""
    cohort = Simulation(seed, 2000, stored=60, new=40)
    cohort.change[:50] += cohort.random.normal(0, 1, len(cohort.samples))
    cohort.measure("rnaseq", loading=0.05)
    cohort.measure("array", slope=0.75, loading=0.05)
    tables, figures = cohort.tables(), {}
    stored = cohort.calibrate({name: table[:, :61] for name, table in tables.items()})
    for name, table in tables.items():
        new = cohort.calibrate({name: table.drop(table.columns[1:61]).head(50)}, using=stored)
        score = new.levels(cohort.samples[60:]).drop("gene").mean().row(0)
        figures[f"slope, {name}"] = np.polyfit(cohort.truth[:50, 60:].mean(axis=0), score, 1)[0]
    return figures


@study(share_flattened=Target(high=0.1))
def unseen_tissue(data: Path) -> Figures:
    """NCI-60 is calibrated without its melanomas or its leukaemias, which then come on Agilent alone.

    A rise is over 4 log2 on both arrays, and over 6 of Agilent's standard deviations. It is flattened if
    the level keeps under a quarter of what the hidden reference read.
    """
    whole, kept = Matrices.read(data / "nci60", ("u133a", "agilent")), []
    for tissue in "ME.", "LE.":
        is_new = np.char.startswith(whole.samples, tissue)
        old, new = (np.array(whole.samples)[own].tolist() for own in (~is_new, is_new))
        stored = whole.hiding(u133a=is_new, agilent=is_new).calibrate()
        later = whole.only("agilent").hiding(agilent=~is_new).calibrate(using=stored)
        before = Matrices(whole.genes, old, {}).matrix(stored.levels()).mean(axis=1, keepdims=True)
        found = Matrices(whole.genes, new, {}).matrix(later.levels()) - before
        u133a, agilent = (
            own[:, is_new] - own[:, ~is_new].mean(axis=1, keepdims=True) for own in whole.values.values()
        )
        spread = whole.values["agilent"][:, ~is_new].std(axis=1, ddof=1, keepdims=True)
        is_rise = (u133a > 4) & (agilent > 4) & (agilent > 6 * spread)
        kept.extend(found[is_rise] / u133a[is_rise])
    return {
        "rises": len(kept),
        "median_kept": np.median(kept),
        "share_flattened": np.mean(~(np.array(kept) >= 0.25)),
    }


@study(change=Target(1.8, 2.2), coverage=Target(low=0.9), power=Target(low=0.99))
def groups_off_the_reference(seed: int) -> Figures:
    """Two groups of 100 are on the array alone, and a bridge of 12 ties it to the reference."""
    cohort = Simulation(seed, 2000, bridge=12, x=100, y=100)
    changed = cohort.some_genes(0.1)
    planted = cohort.plant(changed, 2, both_ways=True)
    cohort.measure("rnaseq", cohort.members("bridge"))
    cohort.measure("array", slope=0.75)
    table = cohort.compare(cohort.calibrate())
    is_covered = (table["log2_fold_change"] - planted).abs() <= 1.96 * table["se"]
    return {
        "change": median_change(table, planted),
        "coverage": is_covered.fill_null(False).filter(changed).mean(),
        "power": table["significant"].filter(changed).mean(),
        "false_calls": table["significant"].filter(~changed).sum(),
    }


@study(coverage=Target(0.92, 0.98))
def replicated_bridge(seed: int) -> Figures:
    """The bridge has four technical replicates on each platform, and the other samples one run on one."""
    figures = {}
    for case, sample_noise in ("independent replicates", 0.0), ("replicates that share noise", 0.15):
        cohort = Simulation(seed, 2000, bridge=16, x=30, y=30)
        bridge = cohort.members("bridge")
        for name, group, slope in ("rnaseq", "x", 1), ("array", "y", 0.75):
            samples = [*bridge.repeat(4), *cohort.members(group)]
            cohort.measure(name, samples, slope=slope, noise=0.3 * slope, sample_noise=sample_noise * slope)
        result = cohort.calibrate()
        error = centred(cohort.matrix(result.levels()) - cohort.truth)
        is_covered = np.abs(error) <= 1.96 * cohort.matrix(result.standard_errors(relative=True))
        figures[f"coverage, in the bridge, {case}"] = is_covered[:, bridge].mean()
        figures[f"coverage, outside it, {case}"] = is_covered[:, len(bridge) :].mean()
    return figures


@study(flagged=Target(low=0.95), others_flagged=Target(high=0.05), coverage=Target(low=0.85))
def off_in_the_bridge(seed: int) -> Figures:
    """40 genes are off in the whole bridge and on in the rest, which are split or all off the reference.

    The reference has counts with a pseudocount. The other platform has fewer reads, or an array's background.
    """
    figures = {}
    for other, split in product(("counts", "array"), (True, False)):
        cohort = Simulation(seed, 2000, bridge=12, x=30 * split, y=30)
        is_off = cohort.some_genes(0.02)
        cohort.change[is_off, :12] = -20
        cohort.measure("rnaseq", cohort.members("bridge", "x"), loading=0)
        cohort.count("rnaseq", 20_000_000)
        if other == "counts":
            cohort.measure(other, cohort.members("bridge", "y"), intercept=0, loading=0)
            cohort.count(other, 8_000_000)
        else:
            cohort.measure(other, cohort.members("bridge", "y"), intercept=3, slope=0.75)
            background = cohort.random.normal(1, 0.2, cohort.values[other].shape)
            cohort.values[other] = np.logaddexp2(cohort.values[other], background)
        result = cohort.calibrate(pseudocount=0.5)
        flags = result.gene_parameters.select("gene", "flags").rows()
        is_flagged = np.isin(cohort.genes, [gene for gene, own in flags if "at_floor" in own])
        error = np.abs(cohort.matrix(result.levels()) - cohort.truth)[is_off, 12:]
        se = cohort.matrix(result.standard_errors())[is_off, 12:]
        case = f"{other}, {'split' if split else 'all off the reference'}"
        figures |= {
            f"flagged, {case}": is_flagged[is_off].mean(),
            f"others_flagged, {case}": is_flagged[~is_off].mean(),
            f"median_error, {case}": np.median(error),
            f"median_se, {case}": np.median(se),
            f"coverage, {case}": np.mean(error <= 1.96 * se),
        }
    return figures


@study(false_calls=ABOUT_NONE, power=Target(low=0.8))
def unequal_spread(seed: int) -> Figures:
    """5 samples have twice the spread of the 60 that they are compared with, in all genes or in a fifth.

    For the power, a tenth of the genes change by 4 of the small group's standard deviations, noise included.
    """
    figures, noise = {}, 0.15
    for case, share in ("all genes", 1.0), ("a fifth", 0.2):
        for size in 0, 4:
            cohort = Simulation(seed, 3000, x=5, y=60)
            factor = 1 + cohort.some_genes(share)[:, None]
            cohort.change[:, :5] *= factor
            changed = cohort.some_genes(0.1)
            cohort.plant(changed, size * np.hypot(factor * cohort.spread, noise), both_ways=True)
            cohort.measure("rnaseq", noise=noise)
            cohort.measure("array", slope=0.75, noise=noise)
            called = cohort.compare(cohort.calibrate())["significant"]
            if size:
                figures[f"power, {case}"] = called.filter(changed).mean()
            else:
                figures[f"false_calls, {case}"] = called.sum()
    return figures


@study(low_p=Target(0.03, 0.07))
def noisy_cell(seed: int) -> Figures:
    """A small cell varies twice as much as the rest, in an F test and an interaction. No gene changes."""
    cohort = Simulation(seed, 3000, a=5, b=15, c=15, d=15)
    cohort.change[:, cohort.members("a")] *= 2
    cohort.measure("rnaseq")
    cohort.measure("array", slope=0.75)
    columns = {"sex": np.isin(cohort.groups, ["a", "b"]), "arm": np.isin(cohort.groups, ["a", "c"])}
    result, sheet = cohort.calibrate(), pl.DataFrame({"sample": cohort.samples, **columns})
    return {
        f"low_p, {case}": (result.regress(design, samples=sheet)["p_value"] < 0.05).mean()
        for case, design in (("F test", "~ group"), ("interaction", "~ sex * arm"))
    }


STUDIES = (
    er_groups,
    rising_panel,
    rising_genome,
    dominant_genes,
    uneven_depth,
    signature_alone,
    unseen_tissue,
    groups_off_the_reference,
    replicated_bridge,
    off_in_the_bridge,
    unequal_spread,
    noisy_cell,
)
