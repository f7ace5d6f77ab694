"""The cohort model beside its peers: on real cohorts, judged by what it never saw, and in simulation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats

from bench.markdown import print_table
from bench.studies import cohort_peers as peers
from bench.studies.cohort_data import Matrices, centred, less_lines, simulated
from fastcal.core.chunk import Floats

Method = Callable[[Matrices], Floats]

# A folder, the platforms that are merged, and the one that judges them.
FOLLOWS = (
    ("tcga_gbm", ("rnaseq", "u133a", "huex"), "agilent"),
    ("nci60", ("agilent", "u133a", "u133plus2"), "u95"),
    ("tcga_gbm", ("rnaseq", "u133a"), "agilent"),
    ("nci60", ("agilent", "u133a"), "u133plus2"),
)
# A folder, two platforms, and the number of samples on both.
BRIDGES = (
    ("tcga_gbm", ("rnaseq", "u133a"), 9),
    ("nci60", ("u133a", "agilent"), 12),
    ("tcga_gbm", ("huex", "rnaseq"), 6),
    ("nci60", ("agilent", "u133plus2"), 20),
)
SEEDS = range(3)


def cohort_model(cohort: Matrices) -> Floats:
    return cohort.matrix(cohort.calibrate().levels())


def linear_model(cohort: Matrices) -> Floats:
    """Two platforms need a ratio of their errors, and samples on one platform a pooled calibration."""
    options = {"variance_ratio": 1.0, "pool": True} if len(cohort.values) == 2 else {}
    return cohort.matrix(cohort.calibrate(model="linear", **options).levels())


def follows(method: Method, cohort: Matrices, judge: Matrices) -> float:
    """The mean over genes of the correlation, across samples, between the levels and a judge's values."""
    (values,) = judge.values.values()
    _, our_genes, their_genes = np.intersect1d(cohort.genes, judge.genes, return_indices=True)
    _, our_samples, their_samples = np.intersect1d(cohort.samples, judge.samples, return_indices=True)
    ours, theirs = method(cohort)[np.ix_(our_genes, our_samples)], values[np.ix_(their_genes, their_samples)]
    theirs = less_lines(centred(theirs), theirs.mean(axis=1))
    return float(stats.pearsonr(ours, theirs, axis=1).statistic.mean())


@dataclass(frozen=True)
class BridgeScore:
    """rmse: against the reference's hidden values. differing: the share of genes that differ by platform."""

    rmse: float
    differing: float

    def __str__(self) -> str:
        return f"{self.rmse:.3f} ({self.differing:.1%})"


def bridges(method: Method, cohort: Matrices, n_bridge: int, seeds: Sequence[int] = SEEDS) -> BridgeScore:
    """All but `n_bridge` samples keep one of the two platforms each, in turn."""
    (reference, hidden), (other, _) = cohort.values.items()
    scores = []
    for seed in seeds:
        order = np.random.default_rng(seed).permutation(len(cohort.samples))
        on_reference, on_other = order[n_bridge::2], order[n_bridge + 1 :: 2]
        levels = method(cohort.hiding(**{reference: on_other, other: on_reference}))
        error = levels - hidden
        error -= np.delete(error, on_other, axis=1).mean(axis=1, keepdims=True)
        rmse = np.sqrt(np.mean(less_lines(error[:, on_other], hidden.mean(axis=1)) ** 2))
        p = stats.ttest_ind(levels[:, on_reference], levels[:, on_other], axis=1).pvalue
        scores.append((rmse, np.mean(stats.false_discovery_control(p) < 0.05)))
    return BridgeScore(*np.mean(scores, axis=0))


def coverage(cohort: Matrices) -> dict[str, float]:
    """How often 95% intervals hold the true level. Relative errors are centred within each gene."""
    result = cohort.calibrate()
    error = cohort.matrix(result.levels()) - cohort.truth
    covered = {
        "relative": np.abs(centred(error)) <= 1.96 * cohort.matrix(result.standard_errors(relative=True)),
        "absolute": np.abs(error) <= 1.96 * cohort.matrix(result.standard_errors()),
    }
    on_panel = ~np.isnan(cohort.values["qpcr"]).all(axis=1)
    return {
        f"{kind}, {place}": float(cells[genes].mean())
        for kind, cells in covered.items()
        for place, genes in (("on the panel", on_panel), ("off it", ~on_panel))
    }


def flagged_probes(cohort: Matrices, platform: str, seed: int) -> tuple[float, float]:
    """A tenth of a platform's probes become noise. Returns the shares flagged of those and of the rest."""
    random, values = np.random.default_rng(seed), cohort.values[platform].copy()
    is_dead = random.permutation(len(values)) < len(values) // 10
    mean, spread = values.mean(axis=1, keepdims=True), values.std(axis=1, keepdims=True)
    values[is_dead] = random.normal(mean, spread, values.shape)[is_dead]
    parameters = cohort.with_values(**{platform: values}).calibrate().gene_parameters
    unreliable = parameters.filter(pl.col("flags").list.contains("unreliable"), platform=platform)
    is_flagged = np.isin(cohort.genes, unreliable["gene"].to_list())
    return float(is_flagged[is_dead].mean()), float(is_flagged[~is_dead].mean())


def _follows_rows(data: Path, methods: Sequence[Method]) -> Iterator[list[object]]:
    for folder, platforms, judge in FOLLOWS:
        cohort, theirs = Matrices.read(data / folder, platforms), Matrices.read(data / folder, [judge])
        scores = [follows(method, cohort, theirs) for method in methods]
        yield [f"{folder}: {', '.join(platforms)} → {judge}", *scores]


def _bridge_rows(data: Path, methods: Sequence[Method]) -> Iterator[list[object]]:
    for folder, platforms, n_bridge in BRIDGES:
        cohort = Matrices.read(data / folder, platforms)
        scores = [bridges(method, cohort, n_bridge) for method in methods]
        yield [f"{folder}: {', '.join(platforms)}", n_bridge, *scores]


def run_simulated() -> None:
    rows = {n_samples: coverage(simulated(5000, n_samples, seed=0)) for n_samples in (12, 40, 200)}
    print_table(
        "Coverage of the cohort model's 95% intervals",
        ["Samples", *rows[12]],
        ([n_samples, *(f"{share:.1%}" for share in row.values())] for n_samples, row in rows.items()),
    )


def run(data: Path) -> None:
    print_table(
        "Following a platform that was left out",
        ["Platforms → judge", "Reference alone", "Linear model", "Mean z", "Cohort model"],
        _follows_rows(data, (peers.reference_alone, linear_model, peers.mean_z, cohort_model)),
    )
    print_table(
        "Joining two platforms through a bridge",
        ["Platforms", "Bridge", "Linear model", "Mean z", "ComBat", "Regression", "Cohort model"],
        _bridge_rows(data, (linear_model, peers.mean_z, peers.combat, peers.regression, cohort_model)),
    )
    nci60 = Matrices.read(data / "nci60", ("agilent", "u133a", "u133plus2"))
    print_table(
        "Flagging dead probes in nci60",
        ["Platform", "Dead probes flagged", "Others flagged"],
        ([name, *(f"{share:.1%}" for share in flagged_probes(nci60, name, 0))] for name in nci60.values),
    )
