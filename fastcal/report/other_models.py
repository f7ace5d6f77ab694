"""Whether another model would serve a result's data better, and why its own was chosen."""

from dataclasses import replace

from fastcal.core.errors import FastcalError
from fastcal.core.mentions import option
from fastcal.diagnostics.finding import notes_of
from fastcal.engine.analysis import Analysis
from fastcal.engine.planning import cohort_model_in_reach
from fastcal.models.choice import AUTO, Choice
from fastcal.models.registry import model_class
from fastcal.report.steps import Step
from fastcal.report.wording import listing

# The cohort model needs no anchors in a sample, and gives each gene its own bias and noise.
_CURED_BY_COHORT = frozenset(
    [
        "too_few_genes",
        "few_anchors",
        "negative_variance",
        "weak_variance",
        "shared_gene_effects",
        "centred_genes",
    ]
)
_CURED_BY_CURVES = frozenset(["floor", "curvature", "unequal_variance"])


def cohort_step(analysis: Analysis) -> Step | None:
    """For a result of single samples whose design allows the cohort model."""
    try:
        choice = cohort_model_in_reach(analysis)
    except FastcalError:
        # The measurements have moved, so there is nothing to calibrate again.
        return None
    if choice is None:
        return None
    gain = "removes each probe's own bias"
    if len(analysis.stored.calibrated) < len(analysis.stored.samples):
        gain += ", and gives levels to samples that lack a platform"
    reason = f"The platforms share {choice.n_shared:,} samples, enough for the cohort model, which {gain}."
    add = _ask_for_auto(analysis)
    if choice.reason == "alike":
        reason = (
            "Some samples have no platform in common, and under this model each probe's own bias stays "
            "between them. The cohort model removes it, by the few shared samples and your word that the "
            "rest are alike. If they are not, name each column's plate or run with `batch=` instead."
        )
        add |= {"alike": "~ 1"}
    return Step(
        reason,
        add=add,
        drop=tuple(choice.options),
        relative=centred_platforms(analysis),
        cures=_CURED_BY_COHORT,
    )


def centred_platforms(analysis: Analysis) -> tuple[str, ...]:
    """Those that look like log ratios or z-scores. The reference can be declared so only if all are."""
    centred = {note.platform for note in notes_of(analysis.stored) if note.kind == "centred_genes"}
    if not centred.union(analysis.design.relative).issuperset(analysis.platforms):
        centred.discard(analysis.reference)
    return tuple(name for name in analysis.platforms if name in centred)


def curves_step(analysis: Analysis) -> Step | None:
    """Through `auto`, since curves that fit better do not always predict better."""
    choice = _recorded_choice(analysis)
    was_tried = choice is not None and choice.reason != "options"
    allowed = model_class("flexible").accepts(replace(analysis.design, fit_range=None))
    if was_tried or not allowed or analysis.stored.manifest["pooling"] != "none":
        return None
    return Step(
        "The flexible model allows for floors, saturation and uneven noise, and may predict better.",
        add=_ask_for_auto(analysis),
        drop=("fit_range",) * bool(analysis.design.fit_range),
        cures=_CURED_BY_CURVES,
    )


def choice_line(analysis: Analysis) -> str | None:
    """Why `model='auto'` took this model, if it was asked to choose."""
    if (choice := _recorded_choice(analysis)) is None:
        return None
    return f"{option('model', AUTO)} chose the {choice.model} model: {_reason(choice)}."


def _reason(choice: Choice) -> str:
    match choice.reason:
        case "shared_samples":
            return f"the platforms share {choice.n_shared:,} samples, enough to calibrate each gene"
        case "design" | "alike":
            return f"only {choice.n_shared:,} samples are shared, but no other model gives them all levels"
        case "options":
            return f"with {listing([option(name) for name in choice.options])}, no other is possible"
        case "few_anchors":
            return "there are too few shared samples for the cohort model, and anchor genes for the flexible"
        case "stored":
            return "it is the model of the stored calibration"
        case "held_out":
            rival = next(name for name in choice.rmse if name != choice.model)
            own, other = choice.rmse[choice.model], choice.rmse[rival]
            how = "better than" if own < other else "about as well as"
            # The table of `validate` keeps to the genes that every platform saw, so its errors are smaller.
            errors = f"error {own:.2f} against {other:.2f} log2, counting genes that a platform missed"
            return f"it predicts held-out genes {how} the {rival} one ({errors})"


def _recorded_choice(analysis: Analysis) -> Choice | None:
    recorded = analysis.stored.manifest.get("choice")
    return Choice(analysis.design.model, **recorded) if recorded else None


def _ask_for_auto(analysis: Analysis) -> dict[str, object]:
    return {} if _recorded_choice(analysis) else {"model": AUTO}
