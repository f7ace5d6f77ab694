"""A paragraph for a paper's methods. Every sentence rests on what the result and the comparison recorded."""

import numpy as np

from fastcal.core.errors import quote
from fastcal.differential.origin import Origin
from fastcal.engine.analysis import Analysis
from fastcal.report.wording import listing
from fastcal.statistics.summaries import evenly_spaced
from fastcal.store.manifest import Manifest

# Each is listed if the text cites it.
_REFERENCES = {
    "Benjamini and Hochberg 1995": "Journal of the Royal Statistical Society B 57:289-300",
    "DerSimonian and Laird 1986": "Controlled Clinical Trials 7:177-188",
    "McCarthy and Smyth 2009": "Bioinformatics 25:765-771",
    "Robinson and Oshlack 2010": "Genome Biology 11:R25",
    "Satterthwaite 1946": "Biometrics Bulletin 2:110-114",
    "Smyth 2004": "Statistical Applications in Genetics and Molecular Biology 3:3",
    "Sun, Kuczek and Zhu 2014": "Annals of Applied Statistics 8:1022-1044",
}
_MODELS = {
    "linear": "a linear measurement-error model (Sun, Kuczek and Zhu 2014), which fits an intercept, a slope "
    "and an error variance for each platform across the genes of a sample",
    "flexible": "fastcal's flexible model, which fits each platform's floor, detection limit and "
    "level-dependent error across the genes of a sample",
    "cohort": "fastcal's cohort model, which estimates each gene's offset, slope and error variance on each "
    "platform across the samples",
}
_NORMALISATIONS = {
    "auto": "each sample's overall shift and tilt were removed only as far as there was evidence that they "
    "were technical",
    "typical": "each sample's overall shift and tilt were removed, taking the typical gene to be unchanged",
    "housekeeping": "each sample's overall shift was taken from the housekeeping genes {} and removed",
    "none": "the reference's values were taken as they were, and any other platform was only aligned to them",
}
_TESTS = {
    "z": "a z-test of the two calibrated levels",
    "paired": "fastcal's paired test, which combines the platforms' own differences between the two samples",
    "groups": "a moderated t-test (Smyth 2004)",
    "regression": "a linear model with moderated variances (Smyth 2004)",
}
# A formula is quoted whole.
_LONGEST = 2000
# Samples are shifted all or none, so a few tell. A shift of under 0.1% changes no value that a paper shows.
_ENOUGH_SAMPLES, _NO_SHIFT = 20, 1e-3


def methods_paragraph(analysis: Analysis, origin: Origin | None = None) -> str:
    sentences = [
        *_calibration(analysis),
        *(_platform(entry, analysis) for entry in analysis.stored.manifest["inputs"]),
        *_options(analysis),
        *_normalisation(analysis, origin),
        *(_test(origin) if origin else ()),
    ]
    text = " ".join(filter(None, sentences))
    cited = [f"{name}, {where}" for name, where in _REFERENCES.items() if f"({name})" in text]
    return text + (f" References: {'; '.join(cited)}." if cited else "")


def _calibration(analysis: Analysis) -> list[str]:
    stored, design, name = analysis.stored, analysis.design, analysis.design.model
    manifest, n_failed = stored.manifest, len(stored.samples) - len(stored.calibrated)
    platforms = listing([f"{one['platform']} ({_samples(one['n_samples'])})" for one in manifest["inputs"]])
    n_linear = sum("linear_fallback" in flags for flags in stored.table("samples")["flags"].to_pylist())
    units = (
        "as log2 changes about 0"
        if design.is_relative.all()
        else f"in the log2 units of {analysis.reference}"
    )
    model = _MODELS.get(name, f"the {name} model")
    if design.batches and sum(one["n_samples"] for one in manifest["inputs"]) == len(stored.samples):
        # No sample is on two platforms, which slopes take.
        model = "fastcal's cohort model, which estimates each gene's offsets across the samples"
    return [
        f"Expression of {manifest['n_genes']:,} genes in {_samples(len(stored.samples))}, measured on "
        f"{platforms}, was calibrated {units} with fastcal {manifest['fastcal_version']}.",
        f"The calibration used {model}.",
        "It had been fitted to an earlier set of samples, and was applied to these without refitting."
        * (manifest["pooling"] == "stored"),
        "Samples that could not be fitted alone took a calibration pooled from the others."
        * (manifest["pooling"] == "fallback"),
        f"In {_samples(n_linear)} that fit failed, and a linear model (Sun, Kuczek and Zhu 2014) was used."
        * bool(n_linear),
        f"{_samples(n_failed)} could not be calibrated." * bool(n_failed),
    ]


def _platform(entry: Manifest, analysis: Analysis) -> str:
    unit = entry["unit"].removesuffix(" relative to housekeeping genes")
    steps = [f"taken as {unit}"] * (unit != "log2")
    steps += ["scaled by TMM (Robinson and Oshlack 2010)"] * bool(entry["tmm"])
    if entry["housekeeping"]:
        steps.append(f"expressed relative to the mean of {listing(entry['housekeeping'])}")
    steps += ["treated as relative between samples"] * (entry["platform"] in analysis.design.relative)
    return f"Values on {entry['platform']} were {listing(steps)}." if steps else ""


def _options(analysis: Analysis) -> list[str]:
    design = analysis.design
    sentences = [f"{listing(group)} were taken to share errors." for group in design.shared_errors]
    if len(design.channels) > len(design.platforms):
        sentences.append("Each site of a platform was calibrated separately.")
    if design.fit_range:
        low, high = design.fit_range
        sentences.append(f"The fit used the genes between {low:g} and {high:g} on the reference.")
    if design.covariates:
        sentences.append(f"Platforms' biases could depend on each gene's {listing(design.covariates)}.")
    if design.variance_ratio is not None:
        sentences.append(f"The ratio of the two error variances was taken as {design.variance_ratio:.3g}.")
    if design.batch:
        sentences.append(
            f"Each gene had an offset for each batch, as given by {quote(design.batch)}"
            + (", estimated from the samples that were run in several." if _has_repeats(analysis) else ".")
        )
    if design.alike:
        apart = f" apart from {quote(design.alike, _LONGEST)}" * design.alike_has_terms
        sentences.append(
            f"For the calibrated levels, but not for any test, the samples of different batches or platforms "
            f"were assumed to be alike{apart}."
        )
    return sentences


def _has_repeats(analysis: Analysis) -> bool:
    table = analysis.calibration.batches
    return not analysis.design.alike or (table is not None and bool(np.nansum(table["n_repeats"])))


def _normalisation(analysis: Analysis, origin: Origin | None) -> list[str]:
    """A model that fits each sample alone leaves normalisation to the tests of groups."""
    design, is_recorded = analysis.design, "normalise" in analysis.stored.manifest["design"]
    how = _NORMALISATIONS[design.normalise].format(listing(design.housekeeping))
    if not analysis.model.gene_terms:
        is_used = is_recorded and origin is not None and origin.test in ("groups", "regression")
        return [f"For the test, {how}."] * is_used
    if not is_recorded:
        how = f"{_NORMALISATIONS['typical']}, except on a small panel of genes"
    elif design.normalise == "auto" and analysis.stored.manifest["pooling"] == "stored":
        how = "each sample's overall shift and tilt were treated as those of the earlier samples had been"
    elif design.normalise == "auto" and not _were_shifted(analysis):
        how = "nothing was removed, as there was no evidence that the samples' overall shifts were technical"
    return [f"In normalisation, {how}."]


def _were_shifted(analysis: Analysis) -> bool:
    fit = analysis.fit(evenly_spaced(analysis.stored.calibrated, _ENOUGH_SAMPLES))
    return bool((np.abs(analysis.model.loadings(fit)) > _NO_SHIFT).any())


def _test(origin: Origin) -> list[str]:
    if origin.first is None:
        what = f"The effect of {quote(origin.tested, _LONGEST)} was tested"
    else:
        sides = f"{quote(origin.first)} and {quote(origin.second)}"
        what = f"The groups {sides} of {quote(origin.by)}" if origin.by else f"The samples {sides}"
        what += " were compared"
    how = [f"{what} in each gene by {_TESTS[origin.test]}"]
    how += [f"with the design {quote(origin.design, _LONGEST)}"] * bool(origin.design)
    how += [f"adjusting for {origin.adjust}"] * bool(origin.adjust)
    how += [f"on {origin.platform} alone"] * bool(origin.platform)
    return [
        f"{', '.join(how)}.",
        "The prior variance followed the genes' intensity." * (origin.prior == "trend"),
        "A random intercept allowed for each subject's repeated samples, with approximate degrees of freedom "
        "(Satterthwaite 1946)." * ("|" in (origin.design or "")),
        f"The change was estimated within each level of {quote(origin.meta)}, and pooled by random effects "
        "(DerSimonian and Laird 1986), with the variance between them moderated across genes for the test."
        * bool(origin.meta),
        f"Changes were tested against a fold change of {origin.min_fold_change:g} (McCarthy and Smyth 2009)."
        * (origin.min_fold_change > 1),
        f"Genes were called at a false discovery rate of {origin.fdr:g} (Benjamini and Hochberg 1995).",
    ]


def _samples(count: int) -> str:
    return f"{count:,} sample{'s' * (count != 1)}"
