"""The choices that all regressions of one call share."""

from dataclasses import dataclass

from fastcal.core.chunk import Booleans


@dataclass(frozen=True)
class Settings:
    """`channels` marks those to test on. `trend` lets the prior follow the intensity, and weighs counts."""

    channels: Booleans
    trend: bool
    min_fold_change: float
    is_one_platform: bool = False
