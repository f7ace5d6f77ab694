"""The models, by name. A new one is a folder beside this file and a line here."""

from pkgutil import resolve_name

from fastcal.core.calibration import Calibration
from fastcal.core.errors import require_choice
from fastcal.models.design import Design
from fastcal.models.interface import Model

# Each is imported on first use, since some bring libraries that the others never need.
MODELS = {
    "linear": "fastcal.models.linear.model:LinearModel",
    "flexible": "fastcal.models.flexible.model:FlexibleModel",
    "cohort": "fastcal.models.cohort.model:CohortModel",
}


def model_class(name: str) -> type[Model]:
    require_choice("model", name, MODELS)
    found: type[Model] = resolve_name(MODELS[name])
    return found


def make_model(design: Design, calibration: Calibration | None = None) -> Model:
    return model_class(design.model)(design, calibration or Calibration())
