"""The models side by side: the flexible against the linear one, the picks of `auto`, and `validate`."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

import fastcal
from bench.markdown import print_table
from bench.studies.cohort_data import Matrices
from bench.studies.public_data import Maqc, read_tsv
from bench.studies.simulated import measure
from fastcal.core.chunk import Floats

_MODELS = ("linear", "flexible")
_THIN_READS = 500_000
# The background is on Agilent's linear scale, where the median probe reads 144.
_BACKGROUND, _DEAD_SHARE = 200, 0.1
# In log2: the background varies from spot to spot.
_BACKGROUND_SD = 0.2
COHORTS = {"tcga_gbm": ("rnaseq", "u133a", "huex"), "nci60": ("agilent", "u133a", "u133plus2")}


def thinned(maqc: Maqc, reads: int = _THIN_READS, seed: int = 0) -> dict[str, pl.DataFrame]:
    """Arguments for `maqc`: HiSeq with about so many reads in each column, and a sheet that says so."""
    table, sheet, random = maqc.table("rnaseq_hiseq"), maqc.sheet(), np.random.default_rng(seed)
    is_hiseq = pl.col("platform") == "rnaseq_hiseq"
    columns = [
        pl.Series(name, random.binomial(table[name].to_numpy(), reads / size))
        for name, size in sheet.filter(is_hiseq).select("column", "library_size").rows()
    ]
    sizes = pl.when(is_hiseq).then(reads).otherwise("library_size").alias("library_size")
    return {"rnaseq": table.with_columns(columns), "samples": sheet.with_columns(sizes)}


def spoiled(maqc: Maqc, background: float = _BACKGROUND, seed: int = 0) -> dict[str, pl.DataFrame]:
    """Arguments for `maqc`: Agilent with a background added, and some probes that read nothing else."""
    table, random = maqc.table("agilent"), np.random.default_rng(seed)
    signal = 2 ** table.drop("gene").to_numpy()
    signal[random.random(len(signal)) < _DEAD_SHARE] = 0
    values = np.log2(signal + background * 2 ** random.normal(0, _BACKGROUND_SD, signal.shape))
    return {"microarray": table.select("gene").hstack(pl.DataFrame(values, table.columns[1:], orient="row"))}


def held_out(result: fastcal.Result, **options: object) -> dict[str, pl.DataFrame]:
    """Each model's rows over all samples, from all platforms: overall first, and then by third."""
    table = result.validate(**options).filter(pl.col("sample").is_null(), predictor="calibrated")
    return {model: own for (model,), own in table.group_by("model", maintain_order=True)}


def flexible_on_maqc(maqc: Maqc) -> Iterator[list[object]]:
    cases = {
        "As published": {},
        "Reads thinned": thinned(maqc),
        "Array spoiled": spoiled(maqc),
        "Both": thinned(maqc) | spoiled(maqc),
    }
    for name, tables in cases.items():
        result = maqc("taqman_detected", **tables, model="auto")
        found, of_all_genes = held_out(result, model="flexible"), result.manifest["choice"]["rmse"]
        scores = [
            {model: own[score][row] for model, own in found.items()}
            for score, row in (("rmse", 0), ("bias", 1), ("coverage", 0))
        ]
        pairs = ([own[model] for model in _MODELS] for own in (*scores, of_all_genes))
        yield [name, *(f"{linear:.3f}, {flexible:.3f}" for linear, flexible in pairs)]


def auto_on_maqc(maqc: Maqc) -> Iterator[list[object]]:
    arrays, reads = ("agilent", "illumina", "affymetrix"), ("rnaseq_hiseq", "rnaseq_solid", "rnaseq_abrf")
    for qpcr, array, rnaseq in product(("taqman", "taqman_detected"), arrays, reads):
        lengths = maqc.folder / f"gene_lengths{'_abrf' * rnaseq.endswith('abrf')}.tsv.gz"
        result = maqc(qpcr, array, rnaseq, lengths=lengths, model="auto")
        pick, found = result.manifest["design"]["model"], held_out(result, model="flexible")
        rmse = {model: own["rmse"][0] for model, own in found.items()}
        yield [
            qpcr,
            array,
            rnaseq,
            pick,
            *(rmse[model] for model in _MODELS),
            rmse[pick] / min(rmse.values()),
        ]


def simulated_tables(seed: int, fault: str | None = None, n_genes: int = 3000) -> Matrices:
    """Four samples of the paper's first setting, with 500 genes by qPCR and 60% on the array."""
    random = np.random.default_rng(seed)
    truth = random.normal(0, 5, (n_genes, 1)) + random.normal(0, 0.5, (n_genes, 4))
    qpcr, array, rnaseq = measure(random, truth, 1)
    line = 9 + 0.75 * truth
    if fault == "floor":
        # Half of the genes lie under it.
        array += np.logaddexp2(9, line) - line
    if fault == "failed assays":
        qpcr[random.random(n_genes) < 0.05] -= 8
    if fault == "zero counts":
        counts = random.poisson(2 ** (rnaseq - 2))
        rnaseq = np.log2(np.where(counts > 0, counts, np.nan))
    qpcr[500:], array[round(0.6 * n_genes) :] = np.nan, np.nan
    values = {"qpcr": qpcr, "microarray": array, "rnaseq": rnaseq}
    return Matrices([f"G{gene:05}" for gene in range(n_genes)], list("ABCD"), values, truth)


def flexible_in_simulation(seeds: int = 5) -> Iterator[list[object]]:
    for fault in None, "floor", "zero counts", "failed assays":
        cohorts = [simulated_tables(seed, fault) for seed in range(seeds)]
        values = [np.vstack([own.values[name].T for own in cohorts]) for name in cohorts[0].values]
        truth = np.vstack([own.truth.T for own in cohorts])
        scores = [_against_truth(fastcal.calibrate_arrays(values, model=model), truth) for model in _MODELS]
        yield [fault or "none", *np.ravel(scores, "F").tolist()]


def _against_truth(found: fastcal.ArrayLevels, truth: Floats) -> tuple[float, float]:
    """The RMSE and the coverage."""
    known = np.isfinite(found.level)
    error = (found.level - truth)[known]
    return np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= 1.96 * found.se[known])


def auto_in_simulation(seeds: int = 20) -> Iterator[list[object]]:
    for fault in None, "floor":
        picks = [_pick(simulated_tables(seed, fault).tables()) for seed in range(seeds)]
        yield [fault or "none", *(picks.count(model) for model in _MODELS)]


def auto_on_cohorts(data: Path) -> Iterator[list[object]]:
    for name, platforms in COHORTS.items():
        tables = {platform: read_tsv(data / name / f"{platform}.tsv.gz") for platform in platforms}
        yield [name, _pick(dict(list(tables.items())[:2])), _pick(tables)]


def _pick(tables: Mapping[str, pl.DataFrame]) -> str:
    return fastcal.calibrate(tables, reference=next(iter(tables)), model="auto").manifest["design"]["model"]


def across_samples(data: Path) -> Iterator[list[object]]:
    for name, platforms in COHORTS.items():
        table = Matrices.read(data / name, platforms).calibrate().validate(across="samples")
        overall = table.filter(pl.col("sample").is_null(), third="all")
        for row in overall.select("model", "predictor", "rmse", "coverage").rows():
            yield [name, *row]


def run_simulated() -> None:
    rmse, coverage = ([f"{score}, {model}" for model in _MODELS] for score in ("RMSE", "Coverage"))
    print_table("The flexible model in simulation", ["Fault", *rmse, *coverage], flexible_in_simulation())
    print_table("The picks of auto in simulation", ["Fault", *_MODELS], auto_in_simulation())


def run(data: Path) -> None:
    rmse = [f"RMSE, {model}" for model in _MODELS]
    maqc = Maqc(data / "maqc")
    header = ["Tables", "RMSE", "Bias of the lowest third", "Coverage", "RMSE of all genes"]
    print_table("Held-out TaqMan values: linear, flexible", header, flexible_on_maqc(maqc))
    header = ["qPCR", "Array", "Reads", "Pick", *rmse, "Pick over best"]
    print_table("The picks of auto on MAQC", header, auto_on_maqc(maqc))
    print_table("The picks of auto on cohorts", ["Data", "Two platforms", "Three"], auto_on_cohorts(data))
    header = ["Data", "Model", "Predictor", "RMSE", "Coverage"]
    print_table("The reference, hidden in some samples", header, across_samples(data))
