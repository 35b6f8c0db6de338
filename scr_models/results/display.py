"""Tables of results that print in a form to read, with their verdicts and notes. Their values are plain pandas."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scr_models.errors import three_digits

WIDTH = 80
BY_LIKELIHOOD = ("aic", "aicc", "qaic", "qaicc")
SMALL_ELPD = 4  # a difference in LOO under this says nothing, whatever its standard error
REALISED = "D and N are realised: the animals that were there. E_D and E_N are expected: what such a place holds."


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """A summary as text, to sensible digits."""
    formats = dict.fromkeys(["mean", "sd", "median", "estimate", "se", "lower", "upper"], three_digits)
    formats |= {"ess": "{:.0f}".format, "r_hat": lambda value: "constant" if np.isnan(value) else f"{value:.3f}"}
    return pd.DataFrame({name: values.map(formats.get(name, str)) for name, values in table.items()})


def _within_width(table: pd.DataFrame) -> list[str]:
    """A name that is too long has a line of its own, so that the interval stays beside the estimate."""
    room = WIDTH - len(table.set_axis([""] * len(table)).to_string().splitlines()[0])
    names = [str(row) for row in table.index]
    beside = [name if len(name) <= max(room, 12) else "" for name in names]
    header, *lines = table.set_axis(beside).to_string().splitlines()
    return [
        header,
        *(line if short else f"{name}\n{line}" for name, short, line in zip(names, beside, lines, strict=True)),
    ]


def as_console_text(table: pd.DataFrame, notes: Sequence[str]) -> str:
    return "\n".join(
        [
            *_within_width(table),
            *(line for note in notes for line in textwrap.wrap(note, WIDTH, break_on_hyphens=False)),
        ]
    )


def as_html(table: pd.DataFrame, notes: Sequence[str]) -> str:
    return table.to_html() + "".join(f"<p>{html.escape(note)}</p>" for note in notes if note)


class Readable(pd.DataFrame):
    """A DataFrame that prints in its own way, as do rows taken from it. Any other change gives a plain one."""

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        def rows_or_plain(*arguments: Any, **options: Any) -> pd.DataFrame:
            table = pd.DataFrame(*arguments, **options)
            return type(self)(table) if len(table) and table.dtypes.equals(self.dtypes) else table

        return rows_or_plain

    def round(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """A plain DataFrame, which prints the digits that were asked for."""
        return pd.DataFrame(self).round(*arguments, **options)

    def _worded(self) -> tuple[pd.DataFrame, list[str]]:
        """The table as text, and the notes beneath it."""
        raise NotImplementedError

    def _or_plain(self, form: Callable[[pd.DataFrame, list[str]], str], plain: Callable[[pd.DataFrame], str]) -> str:
        """A user may have dropped, renamed or replaced a column in place."""
        try:
            return form(*self._worded())
        except (KeyError, TypeError, ValueError):
            return plain(pd.DataFrame(self))

    def __repr__(self) -> str:
        def with_units_beneath(table: pd.DataFrame, notes: list[str]) -> str:
            rows = dict[str, list[str]]()
            for row, unit in table.pop("units").items() if "units" in table else ():
                rows.setdefault(unit, []).append(str(row).partition("[")[0])
            units = "; ".join(f"{', '.join(dict.fromkeys(names))}: {unit}" for unit, names in rows.items() if unit)
            return as_console_text(table, [f"Units: {units}" if units else "", *notes])

        return self._or_plain(with_units_beneath, repr)

    def _repr_html_(self) -> str:
        return self._or_plain(as_html, pd.DataFrame.to_html)


class Summary(Readable):
    def _worded(self) -> tuple[pd.DataFrame, list[str]]:
        names = {str(row).partition("[")[0] for row in self.index}
        has_both = bool(names & {"D", "N"} and names & {"E_D", "E_N"})
        realised = REALISED if "D" in names else "N is realised: the animals that were there. E_N is expected."
        return shown(self), [realised * has_both, self.attrs.get("bounds", ""), self.attrs.get("choices", "")]


class RealParameters(Readable):
    def _worded(self) -> tuple[pd.DataFrame, list[str]]:
        table = shown(pd.DataFrame(self).set_index("parameter").rename_axis(None))
        has_density = any(str(name).rpartition("::")[2] == "D" for name in table.index)
        return table, ["Here D is the expected density, as in secr. In summary, that is E_D." * has_density]


def criterion_of(table: pd.DataFrame) -> str:
    """The column that has the scores, in a table from `compare`."""
    return next((name for name in BY_LIKELIHOOD if name in table), "elpd")


def _by_elpd(difference: float, error: float) -> str:
    if np.isnan(difference):
        return "did not converge"
    return "clearly worse" if -difference > max(SMALL_ELPD, 2 * error) else "not clearly worse"


def _by_aic(difference: float, weight: float) -> str:
    if weight == 0 and abs(difference) < 1000:  # a larger difference would round any weight to 0
        return "did not converge"
    return "about as good" if difference <= 2 else "less supported" if difference <= 10 else "clearly worse"


class Ranking(Readable):
    def _worded(self) -> tuple[pd.DataFrame, list[str]]:
        ic = criterion_of(self)
        scores = ["elpd", "elpd_diff", "dse"] if ic == "elpd" else [ic, f"{ic}_diff"]
        table = pd.DataFrame(self)[scores].map("{:.1f}".format).assign(weight=self["weight"].map("{:.2f}".format))
        if ic == "elpd":
            verdicts = list(map(_by_elpd, self["elpd_diff"], self["dse"]))
            note = (
                "elpd scores how well a model predicts data that it was not fitted to; higher is better. "
                f"A model is clearly worse if elpd_diff is over {SMALL_ELPD} and over twice its standard error, dse."
            )
        else:
            table.insert(0, "parameters", self["parameters"])
            verdicts = list(map(_by_aic, self[f"{ic}_diff"], self["weight"]))
            note = "Lower is better. A model within 2 of the best is about as good, and one over 10 is clearly worse."
        own = pd.DataFrame(self).iloc[:, list(self).index("weight") + 1 :]  # which a user added in place
        return table.assign(verdict=np.where(self["rank"] == 0, "best", verdicts)).join(own), [note]
