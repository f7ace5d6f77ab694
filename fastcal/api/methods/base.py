"""What every method of a result works on."""

from fastcal.engine.analysis import Analysis


class ResultBase:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
