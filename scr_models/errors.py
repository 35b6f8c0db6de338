"""The package's one exception and two warnings, and helpers to word them."""

import difflib
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any


class DataError(ValueError):
    """Input that cannot be used as it is. The message names the cause and the fix.

    Examples:
        >>> issubclass(scr.DataError, ValueError)
        True
    """


class NotDefined(DataError):
    """A saved fit is of a model or a kind of survey whose class has not been imported."""


class FitWarning(UserWarning):
    """A fit that ran but may mislead.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=scr.FitWarning):
        ...     findings = scr.check(idata)
    """


class DataWarning(UserWarning):
    """Input that was converted or set aside, such as degrees projected to metres.

    Examples:
        >>> issubclass(scr.DataWarning, UserWarning)
        True
    """


_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


@contextmanager
def listening() -> Iterator[list[str]]:
    """The text of each warning given within, whether or not the user's filters show it."""
    heard: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), heard))
    try:
        yield heard
    finally:
        _LISTENERS.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """For work whose warnings the user has had already."""
    token = _LISTENERS.set(())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        _LISTENERS.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    for heard in _LISTENERS.get():
        heard.append(message)
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(str(Path(__file__).parent),))


_CHOICES: ContextVar[list[str] | None] = ContextVar("choices", default=None)


@contextmanager
def noting_choices() -> Iterator[list[str]]:
    """Collect what `chose` is told while a model is built."""
    choices: list[str] = []
    token = _CHOICES.set(choices)
    try:
        yield choices
    finally:
        _CHOICES.reset(token)


def chose(sentence: str) -> None:
    """Record something that the survey led a factory to allow for. The fit and its report repeat the sentence."""
    choices = _CHOICES.get()
    if choices is not None and sentence not in choices:
        choices.append(sentence)


def listing(items: Iterable[object], most: int = 12) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) + more) or "none"


def figure(value: float, digits: int = 4) -> str:
    """So many significant digits, with no exponent."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def three_digits(value: float) -> str:
    """With its trailing zeros, and an exponent only where it is very large or very small. More just below 1."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    if 0.99 < value < 1 - 1e-8:  # such as survival for one day
        return f"{value:.{1 - math.floor(math.log10(1 - value))}f}"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.1e}"
    return f"{value:.{max(2 - math.floor(math.log10(float(f'{abs(value):.3g}'))), 0)}f}"


def a_kind(value: object) -> str:
    """What was given in place of something else, and any advice that its class has for that slip."""
    name = type(value).__name__
    advice = getattr(type(value), "_when_misplaced", "")
    return f"{'an' if name[0] in 'AEIOUaeio' else 'a'} {name}.{f' {advice}' * bool(advice)}"


def quoted(value: object) -> str:
    """A value as it was typed, or only its kind where that would fill the screen."""
    text = repr(value)
    return text if len(text) <= 100 and "\n" not in text else f"<{type(value).__name__}>"


def unknown(what: str, name: object, known: Iterable[object]) -> DataError:
    known = [str(item) for item in known]
    close = difflib.get_close_matches(str(name)[:100], known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return DataError(f"Unknown {what} {quoted(name)}.{hint} Available: {listing(known, 40)}.")


def choose(what: str, name: object, known: Iterable[str]) -> str:
    """Return `name` if it is one of `known`."""
    known = list(known)
    if not isinstance(name, str) or name not in known:
        raise unknown(what, name, known)
    return name


def positive(what: str, value: Any, *, zero: bool = False) -> float:
    """Return `value` as a finite number above zero, or at zero if that is allowed."""
    try:
        number = float("nan") if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError):
        number = float("nan")
    if not (0 < number < float("inf") or (zero and number == 0)):
        raise DataError(f"{what} must be a {'number, 0 or more' if zero else 'positive number'}, not {quoted(value)}.")
    return number


def whole(what: str, value: Any, *, zero: bool = False) -> int:
    number = positive(what, value, zero=zero)
    if number != int(number):
        raise DataError(f"{what} must be a whole number, not {value!r}.")
    return int(number)


def whole_if_so(value: Any) -> Any:
    """R's numbers are all floats, so 1.0 stands for 1."""
    if isinstance(value, list | tuple):
        return [whole_if_so(part) for part in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def expect(what: str, value: object, kinds: type | tuple[type, ...], source: str) -> None:
    if not isinstance(value, kinds):
        raise DataError(f"{what} must come from {source}, but it is {a_kind(value)}")
