"""What a model's parts say of themselves, for `check`, `cite`, `estimates`, `goodness_of_fit` and the report.

A part pushes notes, and each call picks out the kinds that it needs. A note holds a function wherever its content
takes work, so that a call pays only for its own.
"""

import html
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.plotting import Axes
from scr_models.data.searched import Searched
from scr_models.errors import FitWarning, warn
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import Detection
from scr_models.model.observations import Observations
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values

type Fit = Any  # a `Draws`
type Model = Any  # a `Specification`

MOSTLY_PRIOR = 0.5  # the posterior's variance over the prior's


@dataclass(frozen=True)
class Finding:
    """One doubt about a fit. `fit` and `mle` warn of those that are `serious`."""

    topic: str
    problem: str
    remedy: str
    serious: bool = True

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}"


class Findings(list[Finding]):
    def __repr__(self) -> str:
        return "\n".join(f"- {finding}" for finding in self) or "Nothing doubtful was found."

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(str(finding))}</li>" for finding in self)
        return f"<ul>{items}</ul>" if items else f"<p>{self!r}</p>"

    def warn(self) -> None:
        for finding in self:
            if finding.serious:
                warn(str(finding), FitWarning)


class Check(NamedTuple):
    """Doubts that one estimate can raise, so that `mle` runs it too."""

    questions: Mapping[str, str]  # by the topic of the finding that a "no" gives
    findings: Callable[[Model, Values], Iterable[Finding]]
    is_shared: bool = False  # whether several surveys may raise the same, so that it names none


class DrawCheck(NamedTuple):
    """Doubts that need draws. Its function also takes the share of its prior's variance that each parameter keeps."""

    findings: Callable[[Fit, Mapping[str, float]], Iterable[Finding]]
    of_priors: tuple[str, ...] = ()  # the parameters whose priors it speaks of itself
    questions: Mapping[str, str] = {}


class LongTail(NamedTuple):
    """When the upper limit of N is doubtful. The last such note holds."""

    ratio: float  # of that limit to the median; infinite where another check speaks of it
    remedy: str = "Vary the priors and M, and report the range."


class Recaptures(NamedTuple):
    """What a survey shows of how far animals range."""

    sigma: str  # the parameter that they inform
    number: int


class Surveyed(NamedTuple):
    """The covariates of the habitat whose animals a survey could have detected."""

    covariates: Callable[[Values], pd.DataFrame]


class Refusal(NamedTuple):
    call: str  # such as "mle", "loo", "reference_model" or "centres"
    reason: str


class Caveat(NamedTuple):
    """Why a call that works may mislead."""

    call: str
    reason: str


class Tally(NamedTuple):
    """Counts of one kind, in the survey and in a replicate of it."""

    name: str
    observed: np.ndarray
    replicated: np.ndarray
    expected: np.ndarray | None = None  # by default, the mean of the replicates


class ScoreTally(Tally):
    """Standardised statistics, which may be negative, in place of counts."""


class FitTest(NamedTuple):
    """A comparison of the survey with a replicate of it, for one `Draw`."""

    tallies: Callable[[Any, np.random.Generator], Iterable[Tally]]
    survey: str = ""  # the one whose own records it draws the animals from, if not from all


class Quantity(NamedTuple):
    value: Array
    dims: tuple[str, ...] = ()
    link: str = "log"  # the scale that its interval is symmetric on


class Total(NamedTuple):
    """An estimate that follows from the animals seen, as well as from the parameters."""

    value: float
    variance: float  # of its log, from the number seen
    freedom: float = math.inf  # the degrees of freedom of that
    known: float = 0.0  # animals that are certain, which are added to the value and to its interval


class Margin(NamedTuple):
    dim: str
    values: np.ndarray


def row_and_column_totals(y: np.ndarray, rows: str, columns: str) -> dict[str, Margin]:
    """The margins of a `y` with these two dimensions."""
    by_row = f"{rows.replace('individual', 'animal')}_totals"
    return {by_row: Margin(rows, y.sum(axis=1)), f"{columns}_totals": Margin(columns, y.sum(axis=0))}


class Landmarks(NamedTuple):
    """What a map of the survey shows."""

    label: str
    xy: np.ndarray
    searched: Searched | None = None
    names: Sequence[object] = ()  # of the points, unless they go by their numbers


class Evidence(NamedTuple):
    """What a survey recorded. Every survey has one such note."""

    observations: Callable[[], Observations]
    margins: Callable[[np.ndarray], dict[str, Margin]]  # a `y` in the one-dimensional forms that plots take
    landmarks: Callable[[int], Landmarks] = lambda session: Landmarks("trap", np.zeros((0, 2)))


class Alike(NamedTuple):
    """Where many of a survey's animals are alike, each one's place among the distinct records."""

    records: np.ndarray


class Derived(NamedTuple):
    """Variables of the model that follow from the expected number of animals and the parameters alone."""

    quantities: Callable[[Array, Values, Backend], dict[str, Quantity]]


class Estimate(NamedTuple):
    """Rows for `estimates` that follow from the parameters, such as the mean chance of detection."""

    quantities: Callable[[Model, Values], dict[str, Quantity]]


class Statistic(NamedTuple):
    """Rows for `estimates` that a paper reports of the survey, each with its sampling variance."""

    totals: Callable[[Values], dict[str, Total]]


class Realised(NamedTuple):
    """The totals that `mle` gives in place of those that a fit draws, by the name of each row."""

    totals: Callable[[Model, Values], dict[str, Total]]


class Prediction(NamedTuple):
    """A parameter that is more than its predictor."""

    name: str
    linked: Callable[[Values, np.ndarray], np.ndarray]  # on its link scale, at rows of its design
    link: str = ""  # if not its predictor's
    at_rows: Callable[[pd.DataFrame], Callable[[Values], np.ndarray]] | None = None  # if no link scale gives it
    levels: pd.DataFrame | None = None  # what it differs by, even with no formula


class Meaning(NamedTuple):
    """What must be equal in two models for a variable to be the same thing in both.

    Its function takes the variable's name, and whether that belongs to a predictor.
    """

    of: Callable[[str, bool], object]


class Peaks(NamedTuple):
    """In how many ways the likelihood may have further peaks."""

    ways: float = math.inf


class Confounded(NamedTuple):
    """How many fewer parameters the design can estimate than the model has, for AIC to leave out."""

    number: Callable[[Model], int]


class Mass(NamedTuple):
    """The log of area times relative density in each place, by which the population's size follows its effects."""

    logs: Callable[[Values, Backend], Array]


class Approximation(NamedTuple):
    """A likelihood for `mle`, where the exact one can only be sampled. It is given the overdispersion of its counts."""

    observable: Callable[[float, Values], Any]  # it `holds_at` values near these
    c_hat: Callable[[Array, Values], float]  # at the expected number of animals and these values
    replaces: Collection[str]  # the model's variables for the animals and their records


class Unfitted(NamedTuple):
    """The log-likelihood of records that the model predicts but is not fitted to, which an AIC counts."""

    log_p: Callable[[Values], float]


class Units(NamedTuple):
    """The units of quantities that are not parameters, where their names alone do not give them."""

    by_name: Mapping[str, str]


class Used(NamedTuple):
    """Covariates that change the answer, though no formula names them."""

    names: Collection[str]


class Wording(NamedTuple):
    """How a report and a printed model speak of it. The last such note holds."""

    title: str  # as in "we fitted a ... model"
    distribution: str  # of `y`
    assumption: str = "The model assumes a closed population within each session."
    left_out: str = "animals"  # by LOO
    anonymous: str = "undetected"  # an animal that has no ID


class Method(NamedTuple):
    """A sentence for the report's paragraph of methods."""

    text: str


class Remark(NamedTuple):
    """Sentences that follow the report's estimate."""

    sentences: Callable[[Fit], Iterable[str]]


class ReportTable(NamedTuple):
    title: str
    table: Callable[[Fit], pd.DataFrame]


class Illustration(NamedTuple):
    """A picture for the report."""

    caption: str
    plot: Callable[[Fit, Axes | None], Axes]


class DetectionPlot(NamedTuple):
    """What `plot_detection` draws. The last such note holds."""

    plot: Callable[[Fit, Axes | None], Axes]


class HomeRange(NamedTuple):
    """How use falls away from an activity centre."""

    rule: Detection
    sigma: Predictor
    distances: str  # "straight", "fixed" or least-cost "paths"
    theta: Callable[[Values], np.ndarray]  # the intercept, log sigma and log shape of each profile


class Curve(NamedTuple):
    """A survey's chance of detection against distance in metres, for each of some values of the parameters."""

    survey: str
    chances: Callable[[Sequence[Values]], tuple[np.ndarray, np.ndarray]]


type Note = (
    Check
    | DrawCheck
    | LongTail
    | Recaptures
    | Surveyed
    | Refusal
    | Caveat
    | FitTest
    | Evidence
    | Alike
    | Derived
    | Estimate
    | Statistic
    | Realised
    | Prediction
    | Meaning
    | Peaks
    | Confounded
    | Mass
    | Approximation
    | Unfitted
    | Units
    | Used
    | Wording
    | Method
    | Remark
    | ReportTable
    | Illustration
    | DetectionPlot
    | HomeRange
    | Curve
    | Paper
)


def notes_of[Kind](part: Any, kind: type[Kind]) -> Iterator[Kind]:
    """Those of one kind among a part's own notes."""
    return (note for note in part.notes() if isinstance(note, kind))
