"""Take `s(...)`, `(1 | ...)` and `offset(...)` out of a formula, since formulaic does not know them."""

import ast
import re
from contextlib import suppress

from scr_models.errors import DataError
from scr_models.formulas.blocks import USUAL_SIZES, Block, Grouping, Offset, Smooth
from scr_models.formulas.expressions import NotStorable, Source, variable
from scr_models.formulas.spellings import QUOTED

MOST_SMOOTH_COLUMNS = 200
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
            f"In {text!r}, a random effect for each animal is not offered. For differences between animals, name a "
            "covariate of theirs; or for detection, use the term h2, or scr.mh in a closed population."
        )
    return Grouping(f"(1 | {':'.join(names)})", tuple(map(variable, names)))


def _call(term: str, text: str) -> Block:
    source = call = None
    with suppress(NotStorable):
        call = (source := Source(term)).tree
    if not (source and isinstance(call, ast.Call) and (name := ast.unparse(call.func)) in ("s", "offset")):
        raise DataError(f"In {text!r}, s() and offset() must stand by themselves, joined to other terms with +.")
    try:
        arguments = tuple(map(source.expression, call.args))
        options = {option.arg: ast.literal_eval(option.value) for option in call.keywords}
    except (NotStorable, ValueError):
        raise DataError(f"In {text!r}, {term} can hold only columns, arithmetic and functions such as log.") from None
    if not all(argument.variables for argument in arguments):
        raise DataError(f"In {text!r}, {term} names no covariate. Leave it out.")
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
    """The terms that formulaic takes, and the others: offsets, then smooths, then random effects."""
    plain, blocks = [], list[Block]()
    for summand in _summands(terms):
        term = summand.removeprefix("+").strip()
        bare = re.sub(QUOTED, "", term)
        if re.search(r"(?<![\w.])(?:s|offset)\s*\(", bare):
            blocks.append(_call(term, text))
        elif "|" in bare and not re.match(r"(?:I\(|\{)", bare):
            blocks.append(_grouping(term, text))
        else:
            plain.append(summand)
    if len({block.label for block in blocks}) < len(blocks):
        raise DataError(f"The formula {text!r} has a term twice. Keep one.")
    if not blocks:
        return terms, ()
    rest = " ".join(plain).strip()
    order = [Offset, Smooth, Grouping]
    return f"1 {'' if rest[:1] in '+-' else '+ '}{rest}", tuple(sorted(blocks, key=lambda one: order.index(type(one))))
