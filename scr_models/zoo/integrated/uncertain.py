"""Build an integrated model around its one survey of uncertain identity."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.plane import Plane
from scr_models.data.resightings import PartlyMarked
from scr_models.errors import DataError, FitWarning, listing, unknown, warn
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.bursts import COUNTS
from scr_models.modelling.build import with_priors
from scr_models.modelling.changes import built_by, is_as_built, note_as_built
from scr_models.modelling.description import Description
from scr_models.modelling.family import Family
from scr_models.modelling.pilot import piloted
from scr_models.modelling.simulation import NO_ANIMALS, Parameters
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.sampling.conditional import parameter_tensors
from scr_models.zoo.identity.choice import suited_to_flanks
from scr_models.zoo.identity.flanks import with_flanks
from scr_models.zoo.identity.unidentified import with_unidentified
from scr_models.zoo.integrated.beside import BESIDE, Beside
from scr_models.zoo.integrated.design import Detections, functions_of
from scr_models.zoo.integrated.family import Integrated
from scr_models.zoo.integrated.joining import check_name, common_sessions, in_survey, parts_of
from scr_models.zoo.integrated.part import ANIMAL_KEY, Marked, Part
from scr_models.zoo.spatial.discrete import SCR
from scr_models.zoo.spatial.family import Spaces, detection_parameters
from scr_models.zoo.spatial.simulate import simulate_captures
from scr_models.zoo.unmarked.model import SpatialCounts
from scr_models.zoo.unmarked.resight import RANDOM_MARKS, MarkResight
from scr_models.zoo.unmarked.simulate import simulate_counts, simulate_mark_resight

type Join = Callable[[Family], Family]
OF_RESIGHT = ("sightings", "counts", "marking", "marked")


class Choices(NamedTuple):
    """The arguments of `integrated` that are of some of its surveys."""

    detection: Any
    formula: list[str]
    covariates: Covariates
    counts: str | None


class Uncertain(Part):
    """A survey whose animals cannot all be told apart. A subclass says how its own factory builds it."""

    @property
    def cameras(self) -> Captures | Counts:
        return self.data

    @property
    def plane(self) -> Plane:
        return self.cameras.plane

    @property
    def sessions(self) -> list[str]:
        return self.cameras.sessions

    @property
    def animals(self) -> pd.DataFrame:
        return NO_ANIMALS

    @property
    def has_counts(self) -> bool:
        return self.cameras.detector == "count"

    def detection(self, given: str | None) -> tuple[str, list[str]]:
        return detection_parameters(self.cameras, given or "halfnormal_hazard")

    def model(self, space: Spaces, own: Choices, join: Join, M: Any, priors: Priors) -> pm.Model:
        raise NotImplementedError

    def simulated(self, space: Spaces, parameters: Parameters, own: Choices, rng: np.random.Generator) -> object:
        raise NotImplementedError


class Unmarked(Uncertain):
    def model(self, space: Spaces, own: Choices, join: Join, M: Any, priors: Priors) -> pm.Model:
        with in_survey(self.name):
            family = SpatialCounts.of(self.data, space, own.formula, own.detection, own.counts)
        return _augmented(join(family), M, priors)

    def simulated(self, space: Spaces, parameters: Parameters, own: Choices, rng: np.random.Generator) -> object:
        return simulate_counts(self.data, space, parameters, detection=own.detection, formula=own.formula, seed=rng)


class Resighted(Uncertain):
    """Its data are the first arguments of `mark_resight`, by name."""

    @property
    def cameras(self) -> Counts:
        return self.data["counts"]

    @property
    def animals(self) -> pd.DataFrame:
        return pd.concat([self.data[name].animals for name in ("sightings", "marking") if self.data[name]])

    def model(self, space: Spaces, own: Choices, join: Join, M: Any, priors: Priors) -> pm.Model:
        sightings, counts, marking, marked = (self.data[name] for name in OF_RESIGHT)
        with in_survey(self.name):
            family = MarkResight.with_marks(
                sightings, counts, space, marking, marked, own.formula, own.detection, own.covariates, own.counts
            )
        if family.description.options.n_certain:
            warn(str(RANDOM_MARKS), FitWarning)
        return _augmented(join(family), M, priors)

    def simulated(self, space: Spaces, parameters: Parameters, own: Choices, rng: np.random.Generator) -> object:
        options = {"detection": own.detection, "formula": own.formula, "marked": self.data["marked"], "seed": rng}
        if marking := self.data["marking"]:
            options |= {"marking_traps": marking.traps, "marking_detector": marking.detector}
            options["marking_occasions"] = marking.layouts[0].effort.shape[1]
        return self.data | simulate_mark_resight(self.cameras, space, parameters, **options)._asdict()


class Photographed(Uncertain):
    """Captures with flanks, or with unidentified detections."""

    @property
    def animals(self) -> pd.DataFrame:
        return self.data.animals

    def detection(self, given: str | None) -> tuple[str, list[str]]:
        return detection_parameters(self.data, suited_to_flanks(self.data, given, None)[0])

    def model(self, space: Spaces, own: Choices, join: Join, M: Any, priors: Priors) -> pm.Model:
        covariates = suited_to_flanks(self.data, None, own.covariates)[1]
        with in_survey(self.name):
            plain = SCR.of("scr_discrete", self.data, space, own.detection, own.formula, covariates, counts=own.counts)
            plain = piloted(with_priors(plain, None, None)[0])
        return (with_unidentified if self.data.unidentified else with_flanks)(plain, M, priors, join)

    def simulated(self, space: Spaces, parameters: Parameters, own: Choices, rng: np.random.Generator) -> object:
        options = {"detection": own.detection, "formula": own.formula, "covariates": own.covariates, "seed": rng}
        return simulate_captures(self.data, space, parameters, flanks=bool(self.data.flanks), **options)


def _augmented(family: Family, M: int | None, priors: Priors) -> pm.Model:
    assert isinstance(family, SpatialCounts)
    return family.to_model(M, priors)


def _uncertain(name: str, data: object) -> Uncertain | None:
    data = data._asdict() if isinstance(data, PartlyMarked) else data
    if isinstance(data, Mapping):
        if not {"sightings", "counts"} <= set(data) <= set(OF_RESIGHT):
            raise DataError(f"The survey {name} is a dict, so it needs mark_resight's {listing(OF_RESIGHT)} as keys.")
        return Resighted(name, dict.fromkeys(OF_RESIGHT) | dict(data))
    if isinstance(data, Counts):
        return Unmarked(name, data)
    return Photographed(name, data) if isinstance(data, Captures) and (data.flanks or data.unidentified) else None


def uncertain_among(surveys: Mapping[str, object]) -> tuple[Uncertain | None, Mapping[str, object]]:
    """The survey of uncertain identity, if there is one, and the others in its plane and sessions."""
    found = [one for item in surveys.items() if (one := _uncertain(*item))] if isinstance(surveys, Mapping) else []
    if not found:
        return None, surveys
    lead = found[0]
    if len(found) > 1:
        raise DataError(
            f"The surveys {listing(one.name for one in found)} all have animals of uncertain identity, and integrated "
            "takes one such. If they are of one kind, read them as one survey, with a covariate of the traps."
        )
    if len(surveys) == 1:
        raise DataError(f"{lead.name} is the only survey, and has animals of uncertain identity. Use its own factory.")
    check_name(lead.name)
    parts, others = parts_of({name: data for name, data in surveys.items() if name != lead.name}), {}
    common_sessions([lead, *parts])
    for part in parts:
        with in_survey(part.name):
            others[part.name] = part.settled(lead.plane, lead.sessions).data
    return lead, others


def shared_out(
    lead: Uncertain,
    parts: Sequence[Part],
    detection: Detections,
    formula: Formulas,
    covariates: Covariates,
    counts: str | None,
) -> tuple[Choices, Choices]:
    """The arguments of the uncertain survey, and those of the others."""
    if isinstance(detection, Mapping):
        ours, theirs = detection.get(lead.name), {name: one for name, one in detection.items() if name != lead.name}
    else:
        ours, theirs = detection, {part.name: detection for part in parts if part.shared and detection}
    with in_survey(lead.name):
        ours, roles = lead.detection(ours)
    of_parts = {name: names for name, (_, names) in functions_of(parts, theirs).items()}
    common = [(role, part.name) for part in parts if part.shared for role in of_parts[part.name]]
    named = [f"{role}_{name}" for name, names in (of_parts | {lead.name: roles}).items() for role in names]
    formulas = parse_formulas(formula, list(dict.fromkeys(["D", *roles, *(role for role, _ in common), *named])))
    if apart := [role for role in roles[1:] if f"{role}_{lead.name}" in formulas]:
        raise DataError(
            f"The {apart[0]} of {lead.name} is plain {apart[0]}, so write '{apart[0]} ~ ...'. To keep another survey's "
            f"apart from it, give that survey its own, as in '{apart[0]}_{parts[0].name} ~ 1'."
        )
    keys = {role: own if (own := f"{role}_{lead.name}") in formulas else role for role in ("D", *roles)}
    keys = {role: key for role, key in keys.items() if key in formulas}
    taken = {"D", *(role for role, name in common if f"{role}_{name}" not in formulas)}
    of_others = [one.text for name, one in formulas.items() if name in taken or name not in keys.values()]
    laws = dict(covariates or {})
    recorded = {name for part in parts if isinstance(part, Marked) for name in part.animals}
    own_laws = {name: law for name, law in laws.items() if name in lead.animals or name not in recorded}
    if counts is not None and counts not in COUNTS:
        raise unknown("counts", counts, COUNTS)
    others_count = any(part.has_counts for part in parts)
    return (
        Choices(
            ours,
            [f"{role} ~{formulas[key].text.partition('~')[2]}" for role, key in keys.items()],
            own_laws or None,
            counts if lead.has_counts or not others_count else "poisson",
        ),
        Choices(
            theirs,
            of_others,
            {name: law for name, law in laws.items() if name in recorded} or None,
            counts if others_count else "poisson",
        ),
    )


def _require_alike(name: str, ours: Predictor, theirs: Predictor, description: Description) -> None:
    """A parameter that both halves have must mean the same in each."""
    classes = {"session", *(trait.name for trait in description.traits if trait.distribution == "categorical")}
    if name == "D":
        if description.layered_traits or not np.array_equal(ours.matrix, theirs.matrix, equal_nan=True):
            raise DataError(
                f"Beside {description.survey}, density can follow the habitat and the sessions that all the surveys "
                "agree on, and not a class of animal. Leave that out of the formula of D."
            )
    elif ours.terms != theirs.terms or ours.blocks or not set(ours.effects) <= classes:
        raise DataError(
            f"{description.survey} can share {name} with the other surveys only where it differs by sessions, or by "
            f"classes that all of them record. Give each of the others its own formula, as in '{name}_<survey> ~ 1'."
        )


def joined_to(family: Family, name: str, others: Integrated) -> Beside:
    """The family of the uncertain survey, with its baseline named after it, and the others' parameters too."""
    others = with_priors(others, math.inf, None)[0]
    others = piloted(others) if others.data.members else others
    ours, theirs = replace(family.description, survey=name), others.description
    role, predictors = ours.rule.baseline, dict(ours.predictors)
    for shared in predictors.keys() & theirs.predictors.keys():
        _require_alike(shared, predictors[shared], theirs.predictors[shared], ours)
    levels = {trait.name: trait.levels for trait in theirs.traits}
    for trait in ours.traits:
        if trait.name in levels and (trait.distribution != "categorical" or trait.levels != levels[trait.name]):
            raise DataError(
                f"The animals' {trait.name} conflicts between {name} and the other surveys. They can share classes "
                "that are spelled alike; otherwise rename one column."
            )
    own = {f"{role}_{name}": predictors.pop(role).named(f"{role}_{name}")}
    added = {key: one.named(key) for key, one in theirs.predictors.items()}
    start = {key.replace(role, f"{role}_{name}", 1): value for key, value in ours.start.items()}
    start = {key: value for key, value in theirs.start.items() if key not in ("p_star", "table_sigma")} | start
    sigma = theirs.typical_sigma if "sigma" in theirs.predictors and not ours.n else ours.typical_sigma
    kind = BESIDE[type(family)]
    changes: dict[str, Any] = {"predictors": added | predictors | own, "start": start, "typical_sigma": sigma}
    return kind(replace(ours, model=kind.names[0], beside=theirs, **changes))


def check_ids(lead: Uncertain, others: Integrated, *, linked: bool) -> None:
    """An ID cannot be followed from a survey whose records may be of any animal."""
    for part in others.marked:
        if linked and len(common := lead.animals[ANIMAL_KEY].merge(part.animals[ANIMAL_KEY])):
            raise DataError(
                f"The surveys {lead.name} and {part.name} share the ID {common['individual'].iloc[0]!r}, but a survey "
                "with animals of uncertain identity shares only density and sigma with the others. Pass linked=False."
            )


def with_others(model: pm.Model) -> pm.Model:
    """Add the other surveys' log-likelihood."""
    family, untouched = built_by(model), is_as_built(model)
    assert isinstance(family, Beside)
    with model:
        pm.Potential("other_surveys", family.log_p_of_others(parameter_tensors(model, family)))
    if overstated := family.overstated():
        warn(overstated)
    if untouched:
        note_as_built(model)
    return model
