"""The group test and `regress`: unequal depth, real cohorts, and groups on different platforms."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import polars as pl

import fastcal
from bench.markdown import print_table
from bench.studies.cohort_data import Matrices, simulated
from bench.studies.public_data import Maqc, read_tsv
from fastcal.core.chunk import Booleans, Floats

_RUNS = 10
_PERMUTATIONS = 20
_MODELS = ("linear", "cohort")
# The folder, the two platforms, and the number of bridge samples.
_BRIDGES = (
    ("nci60", "u133a", "agilent", 15),
    ("nci60", "agilent", "u133plus2", 8),
    ("tcga_gbm", "rnaseq", "u133a", 9),
)
_LEAST_TISSUE = 5

Row = Sequence[object]


def compare(data: Matrices, result: fastcal.Result, groups: Sequence[str], **options: object) -> pl.DataFrame:
    """The group x against the group y, with the rows in the order of `data`."""
    sheet = pl.DataFrame({"sample": data.samples, "group": groups})
    table = result.compare("x", "y", by="group", samples=sheet, **options)
    return pl.DataFrame({"gene": data.genes}).join(table, on="gene", how="left", maintain_order="left")


def low_p(table: pl.DataFrame) -> float:
    """Of the tested genes, the share with p < 0.05."""
    return (table["p_value"] < 0.05).mean()


def halves(count: int) -> list[str]:
    return ["x"] * (count // 2) + ["y"] * (count - count // 2)


def sequenced(
    seed: int, depths: Sequence[float], change: float = 0.0, *, log_count: float = 4, model: str = "linear"
) -> tuple[Matrices, fastcal.Result]:
    """6,000 genes, half of them on RNA-Seq alone. Every tenth changes in the first half of the samples.

    At a depth of 1, the median gene has 2 ** `log_count` reads.
    """
    random, shape = np.random.default_rng(seed), (6000, len(depths))
    spread = 0.25 * np.sqrt(8 / random.chisquare(8, (6000, 1)))
    truth = random.normal(0, 3, (6000, 1)) + spread * random.normal(size=shape)
    truth[::10, : shape[1] // 2] += change * random.choice([-1, 1], (600, 1))

    def reading(intercept: float, slope: float, noise: float) -> Floats:
        return intercept + slope * truth + random.normal(0, 0.7, (6000, 1)) + random.normal(0, noise, shape)

    values = {"qpcr": reading(0, 1, 0.2), "microarray": reading(9, 0.75, 0.2)}
    values["qpcr"][500:] = values["microarray"][3000:] = np.nan
    values["rnaseq"] = random.poisson(np.array(depths) * 2 ** reading(log_count, 1, 0.1)).astype(float)
    data = Matrices([f"G{gene:04}" for gene in range(6000)], [f"S{at:02}" for at in range(shape[1])], values)
    tables = data.tables()
    counts = fastcal.Platform(tables["rnaseq"], scale="counts", pseudocount=0.5)
    return data, fastcal.calibrate(tables | {"rnaseq": counts}, model=model)


def apart(data: Matrices, bridge: Sequence[int], seed: int) -> tuple[Matrices, list[str]]:
    """Outside the `bridge`, a random half keeps the first platform alone, and the rest the second."""
    first, second = data.values
    rest = np.random.default_rng(seed).permutation(np.setdiff1d(np.arange(len(data.samples)), bridge))
    groups = np.full(len(data.samples), "bridge")
    groups[rest[::2]], groups[rest[1::2]] = "y", "x"
    return data.hiding(**{first: rest[1::2], second: rest[::2]}), groups.tolist()


def planted(data: Matrices, whole: Matrices, groups: Sequence[str], seed: int) -> tuple[Matrices, Booleans]:
    """A tenth of the genes go up or down in the group x, by two of their standard deviations in `whole`."""
    random = np.random.default_rng(seed)
    changed = random.random(len(data.genes)) < 0.1
    change = 2 * np.outer(changed * random.choice([-1, 1], len(changed)), np.array(groups) == "x")
    moved = {
        name: values + change * whole.values[name].std(axis=1, keepdims=True)
        for name, values in data.values.items()
    }
    return data.with_values(**moved), changed


@dataclass(frozen=True)
class Bridged:
    """The first two are of a run with no changes, and the others of the same run with planted ones."""

    low_p: float
    called: int
    power: float
    false_share: float

    @classmethod
    def of(cls, whole: Matrices, bridge: Sequence[int], seed: int) -> "Bridged":
        data, groups = apart(whole, bridge, seed)
        null = compare(data, data.calibrate(), groups)
        data, changed = planted(data, whole, groups, seed)
        called = compare(data, data.calibrate(), groups)["significant"].to_numpy()
        false_share = called[~changed].sum() / max(called.sum(), 1)
        return cls(low_p(null), null["significant"].sum(), called[changed].mean(), false_share)


def random_bridge(data: Matrices, size: int, seed: int) -> list[int]:
    return np.random.default_rng([seed, 1]).permutation(len(data.samples))[:size].tolist()


def panel(seed: int, n_samples: int = 20) -> Floats:
    """The changes found on a qPCR panel of 100 genes, of which the first 80 rise by 2, among 2,000."""
    shift = np.zeros((2000, n_samples))
    shift[:80, : n_samples // 2] = 2
    data = simulated(2000, n_samples, seed, n_panel=100, shift=shift)
    return compare(data, data.calibrate(), halves(n_samples))["log2_fold_change"].to_numpy()[:100]


def one_way(seed: int, share: float, *, split: bool, n_genes: int = 2000) -> tuple[pl.DataFrame, Booleans]:
    """20 samples against 20, in which this share of the genes rises by 1, and 15 samples in neither group.

    With `split`, the groups are on different platforms, which those 15 join.
    """
    changed = np.random.default_rng([seed, 1]).random(n_genes) < share
    groups = ["x"] * 20 + ["y"] * 20 + ["bridge"] * 15
    data = simulated(n_genes, len(groups), seed, shift=np.outer(changed, np.array(groups) == "x"))
    if split:
        data = data.only("rnaseq", "microarray").hiding(rnaseq=range(20), microarray=range(20, 40))
    return compare(data, data.calibrate(), groups), changed


def distant_bridge(seed: int, n_genes: int = 2000) -> pl.DataFrame:
    """Null groups of 20 on different platforms, joined by 10 replicates of an RNA unlike either."""
    groups = ["x"] * 20 + ["y"] * 20 + ["bridge"] * 10
    plain = simulated(n_genes, len(groups), seed).truth
    shift = np.zeros_like(plain)
    distance = np.random.default_rng([seed, 1]).normal(0, 1.5, (n_genes, 1))
    shift[:, 40:] = plain.mean(axis=1, keepdims=True) + distance - plain[:, 40:]
    data = simulated(n_genes, len(groups), seed, shift=shift).only("rnaseq", "microarray")
    data = data.hiding(rnaseq=range(20), microarray=range(20, 40))
    return compare(data, data.calibrate(), groups)


def censored(whole: Matrices, seed: int) -> tuple[pl.DataFrame, Booleans]:
    """Null groups on different platforms, of which the second loses its lowest 30% of values.

    Also returns the genes that so go missing in 20 to 80% of its samples.
    """
    name, values = list(whole.values.items())[1]
    is_lost = values < np.quantile(values, 0.3)
    whole = whole.with_values(**{name: np.where(is_lost, np.nan, values)})
    data, groups = apart(whole, random_bridge(whole, 15, seed), seed)
    return compare(data, data.calibrate(), groups), np.abs(is_lost.mean(axis=1) - 0.5) <= 0.3


def thinned_maqc(maqc: Maqc) -> fastcal.Result:
    """Four replicates of each RNA as samples. The odd ones, group x, keep a fiftieth of their HiSeq reads."""
    is_odd, is_hiseq = pl.col("replicate") % 2 == 1, pl.col("file") == "rnaseq_hiseq.tsv.gz"
    sheet = maqc.sheet().filter(pl.col("replicate") <= 4)
    counts, random = maqc.table("rnaseq_hiseq"), np.random.default_rng(0)
    counts = counts.with_columns(
        pl.Series(name, random.binomial(counts[name].to_numpy().astype(int), 1 / 50))
        for name in sheet.filter(is_odd & is_hiseq)["column"]
    )
    sheet = sheet.filter(pl.col("file").str.contains("^(taqman|agilent|rnaseq_hiseq).tsv")).select(
        "column",
        "scale",
        rna="sample",
        sample=pl.col("sample") + pl.col("replicate").cast(pl.String),
        group=pl.when(is_odd).then(pl.lit("x")).otherwise(pl.lit("y")),
    )
    return maqc(rnaseq=fastcal.Platform(counts, pseudocount=0.5), samples=sheet)


def _depth_rows() -> Iterator[Row]:
    for model in _MODELS:
        found = np.zeros((_RUNS, 2, 2))
        for seed in range(_RUNS):
            unequal, equal = (
                sequenced(seed, depths, change, model=model)
                for depths, change in (([0.1] * 4 + [1] * 4, 0), ([1] * 8, 1))
            )
            for place, prior in enumerate(("trend", "constant")):
                null, changed = (compare(*own, halves(8), prior=prior) for own in (unequal, equal))
                found[seed, place] = null["significant"].sum(), changed["significant"][::10].mean()
        for prior, own in zip(("trend", "constant"), found.mean(axis=0), strict=True):
            yield model, prior, f"{own[0]:.1f}", own[1]


def _bridge_rows(folder: Path) -> Iterator[Row]:
    for name, *platforms, size in _BRIDGES:
        data = Matrices.read(folder / name, platforms)
        runs = [Bridged.of(data, random_bridge(data, size, seed), seed) for seed in range(_RUNS)]
        low, called, power, false_share = np.array([astuple(run) for run in runs]).T
        spread = f"{low.mean():.3f} ({low.min():.3f} to {low.max():.3f})"
        yield (
            f"{name}: {', '.join(platforms)}",
            size,
            spread,
            int(called.max()),
            power.mean(),
            false_share.mean(),
        )


def _tissue_rows(data: Matrices, sheet: pl.DataFrame) -> Iterator[Row]:
    tissues = pl.Series(data.samples).replace_strict(sheet["sample"], sheet["tissue"]).to_numpy()
    for tissue in np.unique(tissues):
        if len(bridge := np.flatnonzero(tissues == tissue)) >= _LEAST_TISSUE:
            split, groups = apart(data, bridge, seed=0)
            table = compare(split, split.calibrate(), groups)
            yield tissue, len(bridge), low_p(table), table["significant"].sum()


def _trap_rows(nci60: Matrices) -> Iterator[Row]:
    medians = np.array([[np.median(own) for own in np.split(panel(seed), [80])] for seed in range(_RUNS)])
    for genes, own in zip(("the 80", "the other 20"), medians.T, strict=True):
        yield (
            f"80 of a panel's 100 genes rise by 2: {genes}",
            f"median change {own.min():.2f} to {own.max():.2f}",
        )
    for share, split in (0.3, False), (0.45, False), (0.3, True):
        table, changed = one_way(0, share, split=split)
        rest = table.filter(~changed)
        yield (
            f"{share:.0%} of genes rise by 1{', on different platforms' * split}: the others",
            f"median change {rest['log2_fold_change'].median():.2f}, {low_p(rest):.1%} at p < 0.05",
        )
    yield "The bridge is replicates of one distant RNA", f"{low_p(distant_bridge(0)):.1%} at p < 0.05"
    table, drops = censored(nci60, 0)
    yield (
        "Agilent loses its lowest 30% of values",
        f"{table.filter(drops)['p_value'].count()} of {drops.sum():,} affected genes tested; "
        f"{low_p(table):.1%} of all tested genes at p < 0.05",
    )


def _regression_rows(folder: Path, sheet: pl.DataFrame) -> Iterator[Row]:
    data = Matrices.read(folder, ("agilent", "u133a", "u133plus2"))
    sheet = sheet.filter(pl.col("sample").is_in(data.samples)).select("sample", "tissue")
    for model in _MODELS:
        result, random = data.calibrate(model=model), np.random.default_rng(0)
        shams = [
            sheet.with_columns(
                tissue=sheet["tissue"].gather(random.permutation(sheet.height)),
                noise=random.normal(size=sheet.height),
            )
            for _ in range(_PERMUTATIONS)
        ]
        nulls = (
            np.mean([low_p(result.regress(design, samples=sham)) for sham in shams])
            for design in ("~ tissue", "~ noise")
        )
        found = result.regress("~ tissue", samples=sheet)["significant"].mean()
        power = np.mean([_planted_power(data, sham, model, seed) for seed, sham in enumerate(shams[:3])])
        yield model, found, *nulls, power


def _planted_power(data: Matrices, sham: pl.DataFrame, model: str, seed: int) -> float:
    """In a tenth of the genes, each permuted tissue moves by a normal draw of 0.7 of the gene's SDs."""
    random, n_genes = np.random.default_rng(seed), len(data.genes)
    tissues = pl.Series(data.samples).replace_strict(sham["sample"], sham["tissue"]).to_numpy()
    names, tissue = np.unique(tissues, return_inverse=True)
    changed = random.random(n_genes) < 0.1
    change = changed[:, None] * random.normal(0, 0.7, (n_genes, len(names)))[:, tissue]
    moved = {name: own + change * own.std(axis=1, keepdims=True) for name, own in data.values.items()}
    table = data.with_values(**moved).calibrate(model=model).regress("~ tissue", samples=sham)
    return table.filter(pl.col("gene").is_in(np.array(data.genes)[changed]))["significant"].mean()


def run_simulated() -> None:
    header = "Model", "Prior", "False calls a run, tenfold depth", "Power, equal depth"
    print_table("The group test at unequal depth", header, _depth_rows())


def run(folder: Path) -> None:
    sheet, nci60 = (
        read_tsv(folder / "nci60/samples.tsv"),
        Matrices.read(folder / "nci60", ("u133a", "agilent")),
    )
    header = "Data", "Bridge", "Null genes at p < 0.05 (range)", "Most calls", "Power", "False share of calls"
    print_table("Groups on different platforms", header, _bridge_rows(folder))
    header = "Bridge", "Samples", "Null genes at p < 0.05", "Calls"
    print_table("One tissue as the bridge", header, _tissue_rows(nci60, sheet))
    print_table("Hard cases", ("Case", "Outcome"), _trap_rows(nci60))
    header = "Model", "Genes found by ~ tissue", "Permuted, p < 0.05", "Random covariate, p < 0.05", "Power"
    print_table("Regression on NCI-60", header, _regression_rows(folder / "nci60", sheet))
    result = thinned_maqc(Maqc(folder / "maqc"))
    rows = (
        (prior, result.compare("x", "y", by="group", adjust=["rna"], prior=prior)["significant"].sum())
        for prior in ("trend", "constant")
    )
    print_table("MAQC with a fiftyfold difference in depth", ("Prior", "False calls"), rows)
