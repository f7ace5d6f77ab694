"""What every method of a result works on."""

from fastcal.engine.analysis import Study


class ResultBase:
    def __init__(self, study: Study) -> None:
        self._study = study
