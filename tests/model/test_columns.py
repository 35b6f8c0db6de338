"""Terms as data, against formulaic's own evaluation at new rows."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import scr_models as scr
from scr_models.formulas.columns import formula_context
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.parsing import parse_formulas


def rows(seed, size, margin=0):
    rng = np.random.default_rng(seed)
    numbers = {"z": rng.uniform(900 - margin, 1500 + margin, size), "tree cover": rng.uniform(0.1, 1, size)}
    kinds = pd.Categorical(rng.choice(["bog", "T.wood: old", "z]:x"], size))
    return pd.DataFrame(numbers | {"kind": kinds, "code": rng.choice([1.0, 2.0, 7.5], size)})


def fitted(terms):
    formula = parse_formulas(f"D ~ {terms}", ["D"])["D"]
    return formula, predictor("D", formula, Rows(rows(0, 200)), [], anchored=False)


@pytest.mark.filterwarnings("ignore:.*extrapolation")
@pytest.mark.parametrize(
    "terms",
    [
        "z * kind",
        "kind:z",
        "kind * C(code)",
        "C(kind, contr.treatment('z]:x'))",
        "log(`tree cover`) + np.sqrt(z) + I(z**2 / 1e6)",
        "I(z > 1200) + I((kind == 'bog') * z)",
        "poly(z, 3)",
        "poly(z, degree=2):kind",
        "center(z) + I(center(z)**2) + scale(`tree cover`)",
        "bs(z, df=5) * kind",
        "bs(log(z), df=4, degree=2)",
        "cr(z, df=4, constraints='center')",
        "cc(z, df=4, constraints='center')",
    ],
)
def test_stored_terms_give_formulaics_columns_at_new_rows(terms):
    (formula, ours), new = fitted(terms), rows(1, 50, margin=200)
    spec = formulaic.model_matrix(formula.terms, rows(0, 200), context=formula_context()).model_spec
    theirs = spec.get_model_matrix(new, context=formula_context()).to_numpy(dtype=float)[:, 1:]
    np.testing.assert_allclose(design_at(ours, new, "the table"), theirs, atol=1e-8)


@pytest.mark.parametrize("terms", ["I(z - z.mean())", "I(z / np.max(z))", "C(kind, contr.sum)"])
def test_a_term_that_cannot_be_stored_is_fitted_but_not_predicted(terms):
    with pytest.raises(scr.DataError, match="column of its own"):
        design_at(fitted(terms)[1], rows(1, 5), "the table")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(z):kind", "by themselves"),
        ("(z | kind)", r"must read \(1 \| group\)"),
        ("(1 | individual)", "h2"),
        ("s(z, code, `tree cover`)", "one or two"),
        ("s(z, k=1e9)", "one or two"),
        ("s(code)", "too few"),
        ("s(kind)", "not text"),
        ("offset(log(z - 1000))", "not finite"),
        ("offset(2)", "names no covariate"),
        ("offset(open('x'))", "only columns"),
        ("s(z) + s(z)", "twice"),
    ],
)
def test_a_faulty_term_is_refused(terms, message):
    with pytest.raises(scr.DataError, match=message):
        fitted(terms)


def test_a_smooth_does_not_depend_on_its_covariates_zero_unit_or_order():
    frame = rows(0, 300)
    formula = parse_formulas("D ~ s(z, `tree cover`)", ["D"])["D"]
    ours, other = (
        predictor("D", formula, Rows(table), [], anchored=False).matrix
        for table in (frame, frame.assign(z=frame["z"] / 1000 + 50)[::-1])
    )
    np.testing.assert_allclose(ours @ ours.T, other[::-1] @ other[::-1].T, atol=1e-6)
    assert np.abs(ours.mean(axis=0)).max() < 1e-9
    assert (ours**2).sum(axis=1).mean() == pytest.approx(1)
