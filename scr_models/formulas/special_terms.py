"""Take smooths, random effects, offsets and fixed values out of a formula, since formulaic does not know them."""

import ast
import re
from contextlib import suppress
from functools import reduce

from scr_models.errors import DataError
from scr_models.formulas.blocks import USUAL_SIZES, Autoregression, Block, Fixed, Grouping, Offset, RandomWalk, Smooth
from scr_models.formulas.expressions import Expression, NotStorable, Source, variable
from scr_models.formulas.spellings import QUOTED
from scr_models.tables.labels import as_label, same

MOST_SMOOTH_COLUMNS = 200
SERIES = {"ar1": Autoregression, "rw": RandomWalk}
CALLS = ("s", "offset", "fixed", *SERIES)
_NAME = r"`[^`]+`|[^\W\d]\w*"


def _summands(terms: str) -> list[str]:
    """The parts that + and - join outside any bracket, each with its sign."""
    cuts, depth = [0], 0
    for token in re.finditer(rf"{QUOTED}|[-+(){{}}\[\]]", terms):
        depth += (token[0] in "({[") - (token[0] in ")}]")
        if not depth and token[0] in "+-":
            cuts.append(token.start())
    return [terms[start:end].strip() for start, end in zip(cuts, [*cuts[1:], len(terms)], strict=True)]


def _grouping(term: str, text: str) -> Grouping:
    match = re.fullmatch(rf"\(\s*1\s*\|\s*((?:{_NAME})(?:\s*:\s*(?:{_NAME}))*)\s*\)", term)
    if not match:
        raise DataError(f"In {text!r}, a random effect must read (1 | group) or (1 | a:b), and stand by itself.")
    names = [name.strip("`") for name in re.findall(_NAME, match[1])]
    if "individual" in names:
        raise DataError(
            f"In {text!r}, a random effect for each animal is offered only for phi and p in cjs, and for p in "
            "jolly_seber. Otherwise name a covariate of the animals; or for detection, use the term h2, or scr.mh in a "
            "closed population."
        )
    return Grouping(f"(1 | {':'.join(names)})", tuple(map(variable, names)))


def _is_one_of(tested: Expression, levels: object) -> Expression:
    listed = levels if isinstance(levels, list | tuple) else [levels]
    tests = [Expression("is", (tested, same(as_label(level)))) for level in listed]
    return reduce(lambda a, b: Expression("logical_or", (a, b)), tests)


def _condition(source: Source, node: ast.expr) -> Expression:
    """Equality is of labels, so that the session 2020 equals the number."""
    match node:
        case ast.Compare(left=ast.Name() as name, ops=[ast.Eq() | ast.In()], comparators=[levels]):
            return _is_one_of(source.expression(name), ast.literal_eval(levels))
        case ast.Compare(left=ast.Name() as name, ops=[ast.NotEq() | ast.NotIn()], comparators=[levels]):
            return Expression("logical_not", (_is_one_of(source.expression(name), ast.literal_eval(levels)),))
        case ast.Compare(left=ast.Name()):
            return source.expression(node)
    raise NotStorable


def _fixed(source: Source, call: ast.Call, term: str, text: str) -> Fixed:
    with suppress(NotStorable, IndexError, TypeError, ValueError):
        conditions = [_condition(source, node) for node in call.args[1:]]
        for option in call.keywords:
            conditions.append(_is_one_of(source.expression(ast.Name(str(option.arg))), ast.literal_eval(option.value)))
        if conditions:
            return Fixed(term, tuple(conditions), float(ast.literal_eval(call.args[0])))
    raise DataError(
        f"In {text!r}, fixed() takes a value and then where it holds, as in fixed(0, session=2020), "
        "fixed(1, sex='male', session=[2019, 2020]) or fixed(0, age > 12). To fix a parameter everywhere, use priors=."
    )


def _call(term: str, text: str) -> Block:
    source = call = None
    with suppress(NotStorable):
        call = (source := Source(term)).tree
    if not (source and isinstance(call, ast.Call) and (name := ast.unparse(call.func)) in CALLS):
        raise DataError(
            f"In {text!r}, s(), offset(), fixed(), ar1() and rw() must stand by themselves, joined to other terms "
            "with +."
        )
    if name == "fixed":
        return _fixed(source, call, term, text)
    try:
        arguments = tuple(map(source.expression, call.args))
        options = {option.arg: ast.literal_eval(option.value) for option in call.keywords}
    except (NotStorable, ValueError):
        raise DataError(f"In {text!r}, {term} can hold only columns, arithmetic and functions such as log.") from None
    if not all(argument.variables for argument in arguments):
        raise DataError(f"In {text!r}, {term} names no covariate. Leave it out.")
    if name in SERIES:
        if len(arguments) != 1 or options or arguments[0].operation != "variable":
            raise DataError(f"In {text!r}, {name}() takes the one column that it runs over, as in {name}(session).")
        return SERIES[name](f"{name}({arguments[0].variables[0]})", arguments)
    if name == "offset":
        if len(arguments) != 1 or options:
            raise DataError(f"In {text!r}, an offset takes one value, as in offset(log(quality)).")
        return Offset(term, arguments)
    size = options.pop("k", 0)
    sensible = isinstance(size, int) and (not size or len(arguments) < size <= MOST_SMOOTH_COLUMNS)
    if len(arguments) not in USUAL_SIZES or options or not sensible:
        raise DataError(
            f"In {text!r}, a smooth takes one or two covariates and optionally k, its number of basis functions (at "
            f"most {MOST_SMOOTH_COLUMNS}), as in s(elevation) or s(x, y, k=50)."
        )
    return Smooth(re.sub(r"\s*,\s*", ", ", re.sub(r",\s*k\s*=\s*\d+\s*", "", term)), arguments, size)


def split_terms(terms: str, text: str) -> tuple[str, tuple[Block, ...]]:
    """The terms that formulaic takes, and the others: offsets, smooths, random effects, and last the fixed values."""
    plain, blocks = [], list[Block]()
    for summand in _summands(terms):
        term = summand.removeprefix("+").strip()
        bare = re.sub(QUOTED, "", term)
        if re.search(rf"(?<![\w.])(?:{'|'.join(CALLS)})\s*\(", bare):
            blocks.append(_call(term, text))
        elif "|" in bare and not re.match(r"(?:I\(|\{)", bare):
            blocks.append(_grouping(term, text))
        else:
            plain.append(summand)
    if len({block.label for block in blocks}) < len(blocks):
        raise DataError(f"The formula {text!r} has a term twice. Keep one.")
    if sum(isinstance(block, Autoregression) for block in blocks) > 1:
        raise DataError(f"The formula {text!r} has two autoregressions. Keep one.")
    if not blocks:
        return terms, ()
    rest = " ".join(plain).strip()
    order = [Offset, Smooth, Grouping, RandomWalk, Autoregression, Fixed]
    return f"1 {'' if rest[:1] in '+-' else '+ '}{rest}", tuple(sorted(blocks, key=lambda one: order.index(type(one))))
