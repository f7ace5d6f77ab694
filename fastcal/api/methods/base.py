"""What every method of a result works on."""

from fastcal.engine.analysis import Analysis


class ResultBase:
    def __init__(self, analysis: Analysis, lender: Analysis | None = None) -> None:
        # The result that was given to `using=`, which a manifest cannot name if it is in memory.
        self._analysis, self._lender = analysis, lender
