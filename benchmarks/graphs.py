"""Random graphs as the sampler's programs, against PyTensor: python -m benchmarks.graphs FIRST_SEED END_SEED"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.link.vm import VMLinker
from pytensor.tensor.elemwise import Elemwise

from scr_models.sampling.detours import Untranslatable
from scr_models.sampling.machine import Machine
from scr_models.sampling.translate import Translator

SIZE = 6
AS_WRITTEN = Mode(VMLinker(use_cloop=False, c_thunks=False), None)
CONSTANTS = [0, 1, 2, -1, 0.0, 1.0, 0.5, True, np.int8(3), np.zeros(1, int), np.ones(1), np.arange(2), np.arange(3)]
CONSTANTS += [
    np.array([True, False, True]),
    np.array([0.3, 0, -2]),
    np.eye(2),
    np.arange(6).reshape(2, 3),
    np.ones((3, 1)),
]


def _set(xp: Any, a: Any, where: Any, b: Any, *, add: bool = False) -> Any:
    if xp is pt:
        return (pt.inc_subtensor if add else pt.set_subtensor)(a[where], b)
    copy = np.array(a)
    np.add.at(copy, where, b) if add else copy.__setitem__(where, b)
    return copy


# Each is written once for NumPy, which says whether it applies to its operands, and for PyTensor.
OPERATIONS: list[Callable[[Any, Any, Any], Any]] = [
    lambda xp, a, b: a + b,
    lambda xp, a, b: a - b,
    lambda xp, a, b: a * b,
    lambda xp, a, b: a / b,
    lambda xp, a, b: (abs(a) + 0.5) ** b,
    lambda xp, a, b: a**2 - b**3,
    lambda xp, a, b: pt.add(a) if xp is pt else a,
    lambda xp, a, b: pt.mul(a, b, a) if xp is pt else a * b * a,
    lambda xp, a, b: pt.add(a, b, a) if xp is pt else a + b + a,
    lambda xp, a, b: xp.exp(-(a**2)),
    lambda xp, a, b: xp.log(abs(a) + 0.1),
    lambda xp, a, b: xp.log1p(a**2) + xp.expm1(-abs(b)),
    lambda xp, a, b: xp.sqrt(a**2 + 0.3),
    lambda xp, a, b: xp.tanh(a) * xp.cos(b),
    lambda xp, a, b: pt.sigmoid(a) + pt.softplus(b) if xp is pt else 1 / (1 + np.exp(-a)) + np.logaddexp(0, b),
    lambda xp, a, b: xp.maximum(a, b),
    lambda xp, a, b: xp.minimum(a, b),
    lambda xp, a, b: xp.clip(a, -0.3, 0.4),
    lambda xp, a, b: xp.where(a > 0.1, b, a),
    lambda xp, a, b: xp.where(b, a, 2),
    lambda xp, a, b: (a > 0.2) * b + (a <= 0.2),
    lambda xp, a, b: ((a > 0.1) & (b < 0.6) | ~(a > -0.4)) * a,
    lambda xp, a, b: xp.floor(a * 2.3) + xp.sign(b),
    lambda xp, a, b: (a * 2.7).astype("int64") * b,
    lambda xp, a, b: a // 0.7 + b % 0.9,
    lambda xp, a, b: a.sum(),
    lambda xp, a, b: a.sum(axis=0),
    lambda xp, a, b: a.sum(axis=-1, keepdims=True),
    lambda xp, a, b: a.mean(axis=0),
    lambda xp, a, b: a.prod(),
    lambda xp, a, b: a.max(axis=-1),
    lambda xp, a, b: a.min(),
    lambda xp, a, b: (a > 0.1).sum() * b + (a > 0.1).any() - (b > 0.1).all(),
    lambda xp, a, b: a.cumsum(axis=0),
    lambda xp, a, b: xp.diff(a),
    lambda xp, a, b: a[0],
    lambda xp, a, b: a[-1:],
    lambda xp, a, b: a[:0].sum() + b,
    lambda xp, a, b: a[::-2],
    lambda xp, a, b: a[1:4],
    lambda xp, a, b: a[[1, 1, 0]],
    lambda xp, a, b: a[np.array([True, False, True])],
    lambda xp, a, b: a[[0, 1], [1, 0]],
    lambda xp, a, b: a[..., None],
    lambda xp, a, b: a.ravel()[a.argmax()],
    lambda xp, a, b: a.T,
    lambda xp, a, b: a.ravel(),
    lambda xp, a, b: a.reshape((2, -1)),
    lambda xp, a, b: xp.concatenate([a, b]),
    lambda xp, a, b: xp.concatenate([b.ravel(), a.ravel()[:2]]),
    lambda xp, a, b: xp.stack([a, b]),
    lambda xp, a, b: xp.stack([b.sum(), a.sum(), 0]),
    lambda xp, a, b: xp.repeat(a, 2, axis=0),
    lambda xp, a, b: xp.tile(a, 2),
    lambda xp, a, b: xp.broadcast_to(a, (2, 3)),
    lambda xp, a, b: xp.zeros_like(a) + xp.ones_like(b) * b,
    lambda xp, a, b: xp.dot(a, b),
    lambda xp, a, b: xp.outer(a, b),
    lambda xp, a, b: xp.sort(a, axis=0),
    lambda xp, a, b: _set(xp, a, 0, b),
    lambda xp, a, b: _set(xp, a, slice(1, None), b, add=True),
    lambda xp, a, b: _set(xp, a, [0, 0, 1], b, add=True),
]


def random_graph(rng: np.random.Generator, x: Any, point: np.ndarray) -> Any:
    """A scalar that weighs the last three results of some random operations on x and on constants."""
    nodes, length = [(point, x), (point[:3], x[:3]), (point[3], x[3])], rng.integers(5, 13)
    while len(nodes) < length:
        operation, constant = (
            OPERATIONS[rng.integers(len(OPERATIONS))],
            np.array(CONSTANTS[rng.integers(len(CONSTANTS))]),
        )
        first, second = (nodes[-1 - int(rng.exponential(2)) % len(nodes)] for _ in "ab")
        second = (
            second
            if rng.random() < 0.55
            else (constant, (pt.constant if rng.random() < 0.7 else pytensor.shared)(constant))
        )
        first, second = (first, second) if rng.random() < 0.8 else (second, first)
        try:
            value = np.asarray(operation(np, first[0], second[0]))
            if 0 < value.size < 80 and (np.abs(value) < 1e4).all():
                nodes.append((value, pt.as_tensor(operation(pt, first[1], second[1]))))
        except (ValueError, TypeError, IndexError, NotImplementedError):
            continue  # not for operands of these shapes or types
    return sum((node * rng.normal(size=np.shape(value))).sum() for value, node in nodes[-3:]) + x[0]


def _in_half_precision(variable: Any) -> bool:
    """Uncompiled, PyTensor takes the cosine of a boolean or a byte as NumPy does, to three digits."""
    is_function = variable.owner and isinstance(variable.owner.op, Elemwise) and variable.dtype == "float32"
    return bool(is_function and all(one.dtype in ("bool", "int8") for one in variable.owner.inputs))


def difference(seed: int) -> str | None:
    """How the program differs from PyTensor: "" for not at all, and None where there is nothing to compare.

    That is where PyTensor has no answer in full precision, or where the sampler leaves the graph to PyTensor.
    """
    rng, x = np.random.default_rng(seed), pt.tensor(shape=(SIZE if seed % 2 else None,))
    here, there = rng.uniform(-1, 1, (2, SIZE))
    with np.errstate(all="ignore"):
        result = random_graph(rng, x, here)
        if any(map(_in_half_precision, ancestors([result]))):
            return None
        try:
            theirs = pytensor.function([x], [result, pt.grad(result, x)], mode=AS_WRITTEN)
            wanted = [np.hstack(theirs(point)) for point in (here, there)]
        except Exception:
            return None
        translate = Translator(here)
        translate.bind(x, translate.argument)
        try:
            slot = int(translate(result).index)
        except Untranslatable:
            return None
        machine = Machine(translate.program, slot)
        for point, answer in zip((here, there), wanted, strict=True):
            ours = np.hstack(machine.density(point))
            if not np.isfinite(answer).all() or np.allclose(ours, answer, rtol=1e-5, atol=1e-6):
                continue
            # Where two branches tie, PyTensor may count the gradient twice. Its own values then decide.
            slopes = [(theirs(point + step)[0] - theirs(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(SIZE)]
            if not np.allclose(ours, [answer[0], *slopes], rtol=1e-5, atol=1e-5):
                return f"{ours} for {answer} from\n{pytensor.dprint(result, file='str')}"
    return ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs=2)
    differences = {seed: difference(seed) for seed in range(*parser.parse_args().seeds)}
    wrong = {seed: text for seed, text in differences.items() if text}
    print(*(f"Seed {seed}: {text}" for seed, text in wrong.items()), sep="\n")
    print(f"{len(wrong)} of {sum(text is not None for text in differences.values())} graphs differ from PyTensor.")
    raise SystemExit(bool(wrong))
