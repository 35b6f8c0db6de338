"""The options of integrated models."""

from dataclasses import dataclass, field

from scr_models.modelling.description import SurveyDesign
from scr_models.modelling.options import Options


@dataclass(frozen=True, eq=False)
class IntegratedOptions(Options):
    surveys: dict[str, SurveyDesign] = field(default_factory=dict)

    def meaning(self, parameter: str) -> object:
        """The detection functions of the surveys whose parameter it is."""
        return [
            (survey, design.detection)
            for survey, design in self.surveys.items()
            if f"_{survey}_" in f"{parameter}_"
            or any(name != "D" and parameter.startswith(name) for name in design.names)
        ]
