"""Which platforms get an option that was given for no platform in particular."""

from dataclasses import replace
from typing import Any

from fastcal.core.errors import InputError
from fastcal.core.mentions import option
from fastcal.dataset.platform import Platform


def with_defaults(
    platforms: dict[str, Platform], defaults: dict[str, Any], scales: dict[str, set[str]], barcoded: set[str]
) -> dict[str, Platform]:
    """The platforms with each default that suits their `scales`. An option that suits none is refused.

    The `barcoded` platforms, as NanoString is, count each molecule once, however long it is.
    """
    counts = [name for name in platforms if "counts" in scales[name]]
    linear = [name for name in platforms if "linear" in scales[name]]
    suited = {
        "lengths": [name for name in counts if name not in barcoded],
        "tmm": [name for name in counts if scales[name] == {"counts"}],
        # Half a count would swamp linear qPCR values, so other platforms must ask by name.
        "pseudocount": counts or [name for name in linear if name == "rnaseq"],
        "housekeeping": [name for name in platforms if "ct" in scales[name]],
    }
    allowed = {**suited, "lengths": counts, "pseudocount": counts + linear, "housekeeping": list(platforms)}
    if counts and not suited["lengths"] and is_set(defaults.get("lengths")):
        raise InputError(
            f"`lengths=` is for counts of reads, but {counts[0]} is NanoString, which counts a molecule once "
            "however long it is. Leave it out."
        )
    platforms = dict(platforms)
    for setting, names in suited.items():
        needed = "ct" if setting == "housekeeping" else "counts"
        given = {name for name, platform in platforms.items() if is_set(getattr(platform, setting))}
        if misplaced := sorted(given - set(allowed[setting])):
            raise InputError(
                f"{option(setting)} is for {needed}, but {misplaced[0]} is "
                f"{' and '.join(sorted(scales[misplaced[0]]))}. Give "
                f"{option('scale', needed, platform=misplaced[0])}, or leave it out."
            )
        if is_set(defaults.get(setting)):
            if not names and defaults.get("normalise") != setting:
                raise InputError(
                    f"{option(setting)} is for {needed}, and no platform has that scale. Give "
                    f"{option('scale', needed, platform='NAME')}, or name the platform that it is for."
                )
            platforms |= {
                name: replace(platforms[name], **{setting: defaults[setting]})
                for name in names
                if name not in given
            }
    limited = {name for name, platform in platforms.items() if platform.last_cycle is not None}
    if limited and limited.isdisjoint(suited["housekeeping"]):
        raise InputError(
            f"`last_cycle=` is for Ct, but {min(limited)} is {' and '.join(sorted(scales[min(limited)]))}. "
            f"Give {option('scale', 'ct', platform='NAME')}, or leave it out."
        )
    return platforms


def is_set(value: object) -> bool:
    """Whether an option was given. A frame has no truth value, and a pseudocount may be 0."""
    return value is not None and value is not False and not (isinstance(value, list | tuple) and not value)
