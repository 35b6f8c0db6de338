"""Formulas as users of R, secr and RMark write them: translated where the meaning is plain, and otherwise named."""

import re

from scr_models.errors import DataError

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_NAME = r"[^\W\d]\w*"
R_FUNCTIONS = {"factor": "C", "as.factor": "C", "as.numeric": "I", "ifelse": "np.where"}
R_FUNCTIONS |= {"pmin": "np.minimum", "pmax": "np.maximum"}
R_FUNCTIONS |= {name: f"np.{name}" for name in ("sqrt", "sin", "cos", "tan", "log1p", "floor")}
R_CONSTANTS = {"TRUE": "True", "FALSE": "False"}
# What to write for the functions and terms of other programs that have no twin here.
FUNCTION_ADVICE = {
    "ns": "For a natural spline, write cr(x, df=4).",
    "te": "For a smooth of two covariates, write s(x, y).",
    "relevel": "To choose a factor's first level, write C(x, contr.treatment('level')).",
    "cut": "Make the classes a column of their own.",
    "mean": "To centre a covariate, write center(x).",
    "sd": "To standardise a covariate, write scale(x).",
}
TERM_ADVICE = {
    "Bk": "secr's Bk, a response at one trap that lasts one occasion, is not offered. B is such a response at any "
    "trap, and bk is a lasting response at one trap.",
    "k": "secr's k, a lasting change at a trap once it has caught any animal, is not offered. Give it as a covariate "
    "in the effort table.",
    "K": "secr's K, a change at a trap just after it caught any animal, is not offered. Give it as a covariate in the "
    "effort table.",
    "h3": "secr's h3 is not offered. h2 gives two hidden classes.",
    "g": "For secr's groups, name the covariate itself, such as sex.",
    "tcov": "For secr's tcov, name a column of the effort table or of the table of occasions.",
    "kcov": "For secr's kcov, name a column of the traps.",
    "x2": "For secr's x2, write I(x**2).",
    "y2": "For secr's y2, write I(y**2).",
    "xy": "For secr's xy, write x:y.",
    "time": "For RMark's time, write session in an open model and t in a closed one.",
    "Time": "For RMark's Time, write T.",
    "c": "For RMark's c, write b.",
    "mixture": "For RMark's mixture, write h2.",
}
SESSION_TREND = "session_trend"  # 0, 1, 2 and so on, in the sessions' order


def _dotted(name: str, terms: str) -> str:
    """In backticks where it is a column, as Region.Label is, and not an attribute, as in x / x.size or np.pi."""
    stem = name.partition(".")[0]
    return name if stem in ("np", "contr") or re.search(rf"[(\s]{stem}\s*[-+*/]", terms) else f"`{name}`"


def from_r(terms: str) -> str:
    """The right side of a formula with R's functions, powers and dotted names as formulaic takes them."""
    in_code: list[bool] = []  # for each open bracket, whether it holds Python and not terms
    tokens = rf"{QUOTED}|(?<![\w.])(?P<name>{_NAME}(?:\.\w+)*)(?P<call>\s*\()?|\^(?P<power>\s*\(?\s*-?[\d.])?|[(){{}}]"

    def translated(token: re.Match[str]) -> str:
        text, name = token[0], token["name"]
        if token["call"]:
            if name in FUNCTION_ADVICE:
                raise DataError(f"In {terms!r}, R's {name}() is not offered. {FUNCTION_ADVICE[name]}")
            in_code.append(True)
            return f"{R_FUNCTIONS.get(name, name)}("
        if name and in_code:
            return _dotted(name, terms) if "." in name else R_CONSTANTS.get(name, name)
        if token["power"]:
            text = f"**{token['power']}" if any(in_code) else text
            in_code.extend([False] * text.count("("))
        elif text in ("(", "{"):
            in_code.append(text == "{")
        elif text in (")", "}") and in_code:
            in_code.pop()
        return text

    return re.sub(tokens, translated, terms)


def refuse_bare_powers(terms: str, text: str) -> None:
    """Among terms, a power or a product crosses factors, so a covariate times itself is only itself."""
    outline, calls = re.sub(r"'[^']*'|\"[^\"]*\"", "", terms), list[str]()

    def named(call: re.Match[str]) -> str:
        calls.append(call[0])
        return f"_call{calls.index(call[0])}"

    while (shorter := re.sub(r"`[^`]*`|\{[^{}]*\}|[\w.]+\s*\([^()]*\)", named, outline)) != outline:
        outline = shorter
    single = r"(?<![\w.])[^\W\d][\w.]*"
    if re.search(rf"(?:{single}|\(\s*{single}\s*\))\s*(?:\*\*|\^)|({single})\s*[*:]\s*\1(?![\w.])", outline):
        raise DataError(
            f"In {text!r}, a power or a product of one covariate would add nothing, since outside I() it only crosses "
            "terms. For a square, write I(x**2)."
        )
