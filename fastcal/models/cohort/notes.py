"""What a user should know of a cohort's calibration: its weak links, and its flagged genes."""

import numpy as np

from fastcal.core.calibration import GeneFlag, GeneParameters
from fastcal.core.chunk import Integers
from fastcal.core.notes import Note, about, counted, listed
from fastcal.models.cohort.agreement import UNRELIABLE
from fastcal.models.cohort.batches import Batches
from fastcal.models.cohort.estimate import Estimate
from fastcal.models.cohort.kinds import Kinds
from fastcal.models.cohort.repeats import discordant_batches
from fastcal.models.design import Design
from fastcal.normalisation.lines import NOTABLE
from fastcal.normalisation.sharing import MIN_SHARED

# Below this many bridge samples, the error of joining two platforms rivals a gene's own spread.
_ADVISED_SHARED = 10
# Random bridges of real cohorts have design effects of about 1, and single tissues from 2 to 6.
_UNLIKE_BRIDGE = 2.0
# No real platform is this reliable on a typical gene.
_NO_NOISE = 0.9999
# In simulation, independent errors leave up to 0.08 with few samples, and shared ones 0.15 or more.
_SHARED_ERRORS = 0.1

_NOTES = {
    GeneFlag.UNRELIABLE: ("genes that do not follow the other platforms, and so weigh little here", False),
    GeneFlag.CONSTANT: ("genes with the same value in every sample, which say nothing of changes", False),
    GeneFlag.FEW_SAMPLES: (f"genes seen in under {MIN_SHARED} samples, given typical parameters", False),
    GeneFlag.DROPOUTS: (
        "genes that often go missing, perhaps when low, and so are not tested against other platforms",
        False,
    ),
    GeneFlag.UNLINKED: (
        "genes that no sample joins to their other platforms, which were set at the same mean with a wide "
        "error, and are not tested against them",
        True,
    ),
    GeneFlag.AT_FLOOR: (
        "genes with hardly a read in the shared samples, which show little of their offsets",
        False,
    ),
    GeneFlag.BOUNDED_NOISE: (
        "genes whose noise no repeats tell from biology, so their levels are not shrunk, and their errors "
        "are upper bounds",
        False,
    ),
    GeneFlag.NO_HEIGHT: ("genes left without levels, as no platform gives their height", True),
}


def cohort_notes(design: Design, estimate: Estimate) -> list[Note]:
    return [
        *_bridge_notes(design, estimate),
        *_shared_error_notes(design, estimate),
        *_height_notes(design, estimate),
        *_gene_notes(design, estimate.genes.flags),
    ]


def batch_notes(
    design: Design, kinds: Kinds, table: GeneParameters, gap: float | None, *, to_stored: bool = False
) -> list[Note]:
    n_repeats, size = int(kinds.sizes[kinds.is_repeat].sum()), len(design.batches)
    if size == 1 and not to_stored:
        text = "all samples are one batch, so nothing was joined. If they are several, name the column that "
        return [Note("batches", size, f"{text}tells them apart with `batch=`", warning=True)]
    by = ["repeated samples"] * bool(np.nansum(table["n_repeats"]) or gap is None)
    by += ["being taken as alike"] * (gap is not None)
    noun = "batch" if design.batch or to_stored else "platform"
    what = f"1 {noun} was" if size == 1 else f"{size:,} {noun}{'es' if noun == 'batch' else 's'} were"
    text = f"{what} joined{' to the stored cohort' * to_stored} by {' and by '.join(by)}"
    if (known := table.present & (design.has_own_offset | to_stored)[:, None]).any():
        offset, se = (np.sqrt(np.mean(table[name][known] ** 2)) for name in ("offset", "se"))
        text += f". A batch's offset is typically {offset:.2f} log2, with an error of {se:.2f}"
    notes = [Note("batches", size, text)]
    if gap is not None and n_repeats and gap > NOTABLE**2:
        text = (
            f"the repeats show that the batches' samples are not alike: they really differ by about "
            f"{np.sqrt(gap):.2f} of a gene's standard deviation, which the levels mostly keep"
        )
        notes.append(Note("not_alike", 1, text, warning=True))
    undescribed = int(np.isnan(kinds.deviations.sum(axis=1))[~kinds.is_repeat[kinds.of_sample]].sum())
    return [
        *notes,
        *counted(
            "undescribed_samples", undescribed, "samples with no value for a term of `alike=`, left out of it"
        ),
        *counted(
            "unused_repeats",
            int((kinds.of_sample < 0).sum()),
            "repeated samples beyond those needed to join the batches",
        ),
    ]


def repeat_notes(design: Design, batches: Batches) -> list[Note]:
    what = (
        "batches whose repeated samples do not match their other runs, which spoils their offsets. Look for "
        "a swapped label or a failed run, and take it out of the sheet"
    )
    labels = (design.batches[at].label for at in discordant_batches(batches))
    return listed("discordant_repeats", labels, what, warning=True)


def _gene_notes(design: Design, flags: Integers) -> list[Note]:
    return [
        note
        for channel, own in zip(design.channels, flags, strict=True)
        for flag, (what, warning) in _NOTES.items()
        for note in about(
            channel.label,
            counted(
                f"{str(flag.name).lower()}_genes", int(np.count_nonzero(own & flag)), what, warning=warning
            ),
        )
    ]


def _bridge_notes(design: Design, estimate: Estimate) -> list[Note]:
    """Warn of a channel whose shared samples are few, or too alike to show its slopes."""
    notes = []
    for place, channel in enumerate(design.channels):
        agreement = estimate.genes["agreement"][place]
        is_known = ~np.isnan(agreement)
        if not is_known.any() or estimate.n_shared[:, place].max() < MIN_SHARED:
            continue
        n_shared, typical = int(estimate.n_shared[:, place].max()), np.median(agreement[is_known])
        if n_shared < min(_ADVISED_SHARED, estimate.genes["n_samples"][place].max()):
            text = (
                f"only {n_shared} samples join it to the other platforms, so comparisons across platforms "
                f"have little power; {_ADVISED_SHARED} or more are advised"
            )
            notes.append(Note("small_bridge", n_shared, text, channel.label, warning=True))
        # A platform that is upside down has a warning of its own.
        if abs(typical) < UNRELIABLE:
            text = (
                f"a typical gene correlates with the other platforms at only {typical:.2f} over the "
                f"{n_shared} shared samples. Either those have little biological spread, as replicates of "
                "one RNA do, or their labels are mixed up. Slopes are then guesses, and differences across "
                "platforms may be false. Share samples that span the cohort"
            )
            notes.append(Note("flat_bridge", n_shared, text, channel.label, warning=True))
        if np.median(estimate.genes["reliability"][place, is_known]) > _NO_NOISE:
            text = (
                "it agrees with another platform to the last digits, so standard errors are near zero. If "
                "one table was made from the other, leave one out"
            )
            notes.append(Note("copied_platform", n_shared, text, channel.label, warning=True))
    if estimate.design_effect > _UNLIKE_BRIDGE:
        text = (
            "the samples that join the platforms are unlike the rest, as one tissue would be, so the errors "
            f"between platforms were widened {np.sqrt(estimate.design_effect):.1f} times. Shared samples "
            "that span the cohort would give more power"
        )
        notes.append(Note("unlike_bridge", 1, text, warning=True))
    return notes


def _shared_error_notes(design: Design, estimate: Estimate) -> list[Note]:
    labels, correlation = [channel.label for channel in design.channels], estimate.error_correlation
    pairs = sorted(
        sorted([labels[a], labels[b]]) for a, b in np.argwhere(np.triu(correlation > _SHARED_ERRORS))
    )
    named = ", and ".join(" with ".join(pair) for pair in pairs)
    text = (
        "errors are not independent, so standard errors are too small. These agree more than the other "
        f"platforms can explain: {named}. Name those that share a technology in `shared_errors=`"
    )
    return [Note("correlated_errors", len(pairs), text, warning=True)] if pairs else []


def _height_notes(design: Design, estimate: Estimate) -> list[Note]:
    if design.is_relative.all():
        return [Note("relative_levels", 1, "all platforms are relative, so levels are changes about 0")]
    if not np.isnan(estimate.average_fit.slope[0, 1:]).all():
        return []
    text = (
        "no other platform checks the genes' mean levels, so they are the reference's own, and `se` leaves "
        "out its bias for each gene. Comparisons between samples are not affected"
    )
    return [Note("unchecked_heights", 1, text)]
