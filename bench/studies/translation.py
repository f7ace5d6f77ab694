"""Translation on real cohorts, judged by the target's hidden values. docs/translation.md has the figures."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats

from bench.studies import cohort_peers as peers
from bench.studies.cohort import bridges
from bench.studies.cohort_data import Matrices
from bench.studies.public_data import read_tsv
from bench.studies.targets import Figures, Target, study
from fastcal.core.chunk import Floats

# A folder, the target and the source, the bridge, and the bars, which are the RMSE of a straight line and a
# ridge: alone, and with the samples taken to be alike.
BRIDGES = (
    ("tcga_brca476", ("rnaseq", "agilent"), 12, (0.274, 0.264)),
    ("tcga_brca476", ("rnaseq", "agilent"), 100, (0.247, 0.247)),
    ("tcga_gbm95", ("u133a", "agilent"), 10, (0.324, 0.320)),
    ("tcga_gbm95", ("u133a", "agilent"), 40, (0.288, 0.288)),
    ("cell_lines", ("ccle_rnaseq", "gdsc"), 12, (0.530, 0.518)),
    ("cell_lines", ("ccle_rnaseq", "gdsc"), 80, (0.483, 0.483)),
    ("tcga_gbm", ("rnaseq", "u133a"), 9, (0.605, 0.596)),
    ("nci60", ("u133a", "agilent"), 12, (0.509, 0.506)),
)
SPLITS = 5


def translated(cohort: Matrices, alike: str | None = None) -> Floats:
    return cohort.matrix(cohort.calibrate(alike=alike).translate(next(iter(cohort.values))))


def breast(data: Path, n_bridge: int, seed: int) -> tuple[Matrices, Floats, np.ndarray]:
    """Beside the bridge, half keep each platform. Also gives all the RNA-Seq, and the samples without it."""
    whole = Matrices.read(data / "tcga_brca476", ("rnaseq", "agilent"))
    order = np.random.default_rng(seed).permutation(len(whole.samples))
    on_rnaseq, on_array = order[n_bridge::2], order[n_bridge + 1 :: 2]
    return whole.hiding(rnaseq=on_array, agilent=on_rnaseq), whole.values["rnaseq"], on_array


@study(over_the_bar=Target(high=1.015))
def hidden_values(data: Path) -> Figures:
    figures = {}
    for folder, platforms, n_bridge, bars in BRIDGES:
        cohort = Matrices.read(data / folder, platforms)
        for alike, bar in zip((None, "~ 1"), bars, strict=True):
            case = f"{folder} by {n_bridge}" + (" with alike" if alike else "")
            rmse = bridges(partial(translated, alike=alike), cohort, n_bridge).rmse
            figures |= {f"rmse, {case}": rmse, f"over_the_bar, {case}": rmse / bar}
    return figures


@study()
def hidden_values_of_peers(data: Path) -> Figures:
    """ComBat needs R's sva."""
    return {
        f"{peer.__name__}, {folder} by {n_bridge}": bridges(
            peer, Matrices.read(data / folder, platforms), n_bridge
        ).rmse
        for folder, platforms, n_bridge, _ in BRIDGES
        for peer in (peers.mean_z, peers.combat, peers.regression)
    }


@study(follows=Target(low=0.4), coverage=Target(0.92, 0.98))
def genes_off_the_array(data: Path, seed: int) -> Figures:
    """A fifth of the genes are taken off the array, with a bridge of 120."""
    found = []
    for split in range(seed, seed + SPLITS):
        cohort, truth, hidden = breast(data, 120, split)
        is_off = np.random.default_rng(split).permutation(len(truth)) < len(truth) // 5
        result = cohort.with_values(
            agilent=np.where(is_off[:, None], np.nan, cohort.values["agilent"])
        ).calibrate()
        level, se = (
            cohort.matrix(result.translate("rnaseq", value=one))[:, hidden] for one in ("level", "se")
        )
        follows = stats.pearsonr(level[is_off], truth[is_off][:, hidden], axis=1).statistic
        covered = np.abs(level - truth[:, hidden]) <= 1.96 * se
        found.append((np.median(follows), covered[is_off].mean(), covered[~is_off].mean()))
    return dict(
        zip(("follows", "coverage, off the array", "coverage, on it"), np.mean(found, axis=0), strict=True)
    )


@study(coverage=Target(0.90, 0.98))
def signatures(data: Path, seed: int) -> Figures:
    """Each signature is the mean of a gene and the 24 most correlated with it. The bridge is 30."""
    found = []
    for split in range(seed, seed + SPLITS):
        cohort, truth, hidden = breast(data, 30, split)
        seeds = np.random.default_rng(split).choice(len(truth), 20, replace=False)
        members = np.argsort(-np.corrcoef(truth)[seeds], axis=1)[:, :25]
        result = cohort.calibrate()
        table = result.score(
            {str(at): [cohort.genes[gene] for gene in own] for at, own in enumerate(members)}
        )
        score, se = (
            table.pivot("sample", index="signature", values=value)
            .select(cohort.samples)
            .to_numpy()[:, hidden]
            for value in ("score", "se")
        )
        error = np.abs(score - truth[members].mean(axis=1)[:, hidden])
        of_genes = cohort.matrix(result.translate("rnaseq", value="se"))[:, hidden]
        as_independent = np.sqrt((of_genes[members] ** 2).sum(axis=1)) / 25
        found.append([np.mean(error <= 1.96 * own) for own in (se, as_independent)])
    return dict(zip(("coverage", "coverage_if_independent"), np.mean(found, axis=0), strict=True))


@study(gain=Target(low=-0.02))
def classifier(data: Path, seed: int) -> Figures:
    """Logistic regression of the subtype on RNA-Seq, applied to the arrays. The bridge is 60."""
    from sklearn.linear_model import LogisticRegression

    found = []
    for split in range(seed, seed + 2 * SPLITS):
        cohort, truth, hidden = breast(data, 60, split)
        sheet = read_tsv(data / "tcga_brca476/samples.tsv")
        subtype = pl.Series(cohort.samples).replace_strict(sheet["sample"], sheet["subtype"]).to_numpy()
        training, array = np.delete(truth, hidden, axis=1), cohort.values["agilent"]
        mean, spread = training.mean(axis=1, keepdims=True), training.std(axis=1, keepdims=True)
        model = LogisticRegression(C=0.1, max_iter=1000).fit(
            ((training - mean) / spread).T, np.delete(subtype, hidden)
        )
        ours, z_scores, on_rnaseq = (
            model.predict(values[:, hidden].T)
            for values in (
                (translated(cohort) - mean) / spread,
                stats.zscore(array, axis=1, nan_policy="omit"),
                (truth - mean) / spread,
            )
        )
        found.append(
            [
                [np.mean(calls == right) for calls in (ours, z_scores)]
                for right in (on_rnaseq, subtype[hidden])
            ]
        )
    figures = {}
    for judge, (ours, theirs) in zip(("as on RNA-Seq", "as labelled"), np.mean(found, axis=0), strict=True):
        figures |= {
            f"translated, {judge}": ours,
            f"z_scores, {judge}": theirs,
            f"gain, {judge}": ours - theirs,
        }
    return figures


@study()
def unlike_studies(data: Path, seed: int) -> Figures:
    """The share of their differences that ER-negative tumours keep, if only they are on the array."""
    whole = Matrices.read(data / "tcga_brca476", ("rnaseq", "agilent"))
    sheet, truth = read_tsv(data / "tcga_brca476/samples.tsv"), whole.values["rnaseq"]
    is_negative = np.isin(whole.samples, sheet.filter(er="negative")["sample"])
    found = []
    for split in range(seed, seed + SPLITS):
        others = np.random.default_rng(split).permutation(len(whole.samples))[12:]
        hidden, on_rnaseq = others[is_negative[others]], others[~is_negative[others]]
        cohort = whole.hiding(rnaseq=hidden, agilent=on_rnaseq)
        real, *ours = (
            values[:, hidden].mean(axis=1) - truth[:, on_rnaseq].mean(axis=1)
            for values in (truth, translated(cohort), translated(cohort, "~ 1"))
        )
        found.append([stats.linregress(real, own).slope for own in ours])
    return dict(zip(("kept", "kept, with alike"), np.mean(found, axis=0), strict=True))


STUDIES = (hidden_values, hidden_values_of_peers, unlike_studies, genes_off_the_array, signatures, classifier)
