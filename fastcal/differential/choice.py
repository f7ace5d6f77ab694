"""Which test the user asked for, and the options that cannot go together."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastcal.core.errors import InputError, require_choice
from fastcal.differential.origin import TestKind
from fastcal.differential.table import Thresholds
from fastcal.readers.kinds import Source


@dataclass(frozen=True)
class Choice:
    """See `Result.compare`. `by` is None for two samples, and for a `regression`."""

    thresholds: Thresholds
    test: str | None = None
    by: str | None = None
    adjust: Sequence[str] = ()
    design: str | None = None
    sheet: Source | None = None
    platform: str | None = None
    prior: str = "trend"
    regression: bool = False

    def __post_init__(self) -> None:
        require_choice("test", self.test or "z", ["z", "paired"])
        require_choice("prior", self.prior, ["trend", "constant"])
        if self.by is not None and self.test is not None:
            raise InputError(
                "`test=` cannot be combined with `by=`: groups have their own test. Leave one out."
            )
        for_groups = self.adjust or self.sheet is not None or self.design is not None or self.prior != "trend"
        if for_groups and self.by is None and not self.regression:
            raise InputError(
                "`adjust=`, `design=`, `samples=` and `prior=` are for groups. Give `by=` as well."
            )
        if self.adjust and self.design is not None:
            raise InputError("`adjust=` cannot be combined with `design=`. Put those columns in the formula.")
        if self.test == "paired" and self.platform is not None:
            raise InputError(
                "`test='paired'` cannot be combined with `platform=`: it compares the platforms. Leave one "
                "out."
            )

    @property
    def kind(self) -> TestKind:
        if self.regression:
            return "regression"
        if self.by is not None:
            return "groups"
        return "paired" if self.test == "paired" else "z"
