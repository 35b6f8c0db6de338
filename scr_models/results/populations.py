"""The populations of a fit whose model has named submodels."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, cast

import pandas as pd
import xarray as xr

from scr_models.errors import DataError, choose, listing
from scr_models.model.specification import scoped
from scr_models.sampling.mle import MLE, AveragedMLE
from scr_models.storage.archive import populations_of

type Result = xr.DataTree | MLE | AveragedMLE


def named_populations(result: object) -> dict[str, Any]:
    """The fit of each, by its name; none for a model with no submodels."""
    if isinstance(result, xr.DataTree):
        return populations_of(result)
    return dict(result.populations) if isinstance(result, MLE) else {}


def only_population[Kind](result: Kind) -> Kind:
    """A fit as that of its one population, even if this has a name."""
    first, *others = named_populations(result).values() or [result]
    if others:
        names = list(named_populations(result))
        raise DataError(
            f"This fit is of the populations {listing(map(repr, names))}, and this call takes one. "
            f"Pass scr.submodel(fit, {names[0]!r})."
        )
    return first


def submodel(fit: Result, name: str) -> Any:
    """The fit of one population, where `observe` was called inside `with pm.Model(name=...)`.

    Its variables have their plain names, such as `N`, and every call that takes a fit takes it.

    Args:
        fit: From `fit`, `mle` or `load`.
        name: The submodel's name.

    Returns:
        A fit of the same kind.

    Examples:
        >>> import pymc as pm
        >>> with pm.Model() as both:
        ...     sigma = pm.LogNormal("sigma", 4, 1)
        ...     for name in ("north", "south"):
        ...         with pm.Model(name=name):
        ...             _ = scr.Population(space).observe(traps=scr.Traps(data, sigma=sigma))
        >>> "N" in scr.submodel(scr.fit(both, random_seed=1), "north").posterior
        True
    """
    each = named_populations(fit)
    if not each:
        raise DataError("This fit has no named populations. Pass it as it is.")
    return each[choose("population", name, each)]


def by_population[**Arguments, Answer](
    joined: Callable[[Any, dict[str, Answer]], Answer],
) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    """Let a call on one population answer for each that a fit has. `joined` takes the fit and those answers."""

    def decorated(call: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        @wraps(call)
        def for_each(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
            given = inspect.signature(call).bind(*arguments, **options).arguments
            first, fit = next(iter(given.items()))
            each = {name: cast(Any, call)(**given | {first: own}) for name, own in named_populations(fit).items()}
            return joined(fit, each) if each else call(*arguments, **options)

        return for_each

    return decorated


def with_scopes[Table: (pd.Series, pd.DataFrame)](fit: object, each: Mapping[str, Table]) -> Table:
    """Tables one under another, with each row under the name that PyMC gives a submodel's variable."""
    return pd.concat([table.rename(index=partial(scoped, scope)) for scope, table in each.items()])


def takes_population[**Arguments, Answer](call: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Let `session=` name one of a fit's populations."""

    @wraps(call)
    def of_named(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        each = named_populations(arguments[0]) if arguments else {}
        if isinstance(name := options.get("session"), str) and name in each:
            return cast(Any, call)(each[name], *arguments[1:], **{**options, "session": None})
        return call(*arguments, **options)

    return of_named
