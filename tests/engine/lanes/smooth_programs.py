"""Seeded random functions of a vector, which are smooth but for their branches.

`python -m tests.engine.lanes.smooth_programs FIRST COUNT` tests many.
"""

import random
import sys

import numpy as np

from fastmc.engine.control import Control
from fastmc.engine.frontend import differentiating
from fastmc.engine.frontend.functions import UserFunction

NAMES = ("a", "b", "c")
FORMS = ["np.sin({} + {})", "np.tanh({} * {})", "({} - 0.5 * {})", "({} / (2 + np.cos({})))", "max({}, {})"]
FORMS += ["np.log1p(({} - {}) ** 2)", "(np.sqrt(v) if (v := {}) > 0.1 else {})"]


def assert_gradient(function, points):
    """Each point runs in a lane of its own, so that they take different branches."""
    points = np.array(points, float)
    own = UserFunction("f", function, "x").probe(0, points[0])
    compiled = differentiating.gradient_program(own, points.shape[1:], Control())
    values, gradients = differentiating.at_each(compiled, np.zeros(len(points), int), points)
    for x, value, gradient in zip(points, values, gradients, strict=True):
        np.testing.assert_allclose(value, own.at(0, x), rtol=1e-9, atol=1e-12)
        differences = [
            [(own.at(0, x + h) - own.at(0, x - h)) / 2 / size for h in size * np.eye(len(x))] for size in (1e-5, 1e-7)
        ]
        errors = np.abs(gradient - differences).min(axis=0)  # the larger step may cross a branch
        assert np.all(errors < 1e-6 * (1 + np.abs(gradient).max())), (gradient, differences)


def _expression(rng, counters, depth=2):
    if depth and rng.random() < 0.75:
        return rng.choice(FORMS).format(*[_expression(rng, counters, depth - 1) for _ in range(2)])
    place = _place(rng, counters)
    return rng.choice([*NAMES, f"x[{place}]", f"w[{place}]", f"DATA[{place}]", "items[-1]", "np.tanh(w @ x)"])


def _place(rng, counters):
    return rng.choice([str(rng.randrange(3)), "int(7 * abs(b)) % len(x)", *[f"{k} % len(x)" for k in counters * 2]])


def _block(rng, counters, depth):
    for _ in range(rng.randint(2, 3)):
        value, k = _expression(rng, counters), f"k{depth}"
        test = f"{_expression(rng, counters, 1)} < {rng.uniform(-0.3, 0.8):.3f}"
        kind = rng.randrange(-4 if depth else 0, 7)
        if kind >= 0:
            exit_ = rng.choice(["break", "continue"]) if counters else f"return {value}"
            yield [
                f"{rng.choice(NAMES)} = {value}",
                f"{rng.choice(NAMES)} += 0.1 * np.sin({value})",
                f"w[{_place(rng, counters)}] = {value}",
                f"w = np.sin(0.5 * w + x * np.tanh({value}))",
                f"items.append({value})",
                f"total += {value}",
                f"if {test}: {exit_}",
            ][kind]
            continue
        count = rng.choice(["3", "19", "int(6 * abs(np.sin(a)))"])
        yield f"if {test}:" if kind == -1 else f"for {k} in range({count}):"
        yield from (f"    {line}" for line in _block(rng, counters + [k] * (kind != -1), depth - 1))


def program(rng):
    """A function, and points at which to try it."""
    size = rng.choice([4, 18])
    lines = ["a, b, c, w, items, total = x[0], x[1], 0.5, 2 * x, [0.0], 0.0", *_block(rng, [], 2)]
    lines.append("return total + a + b * c + np.sum(np.sin(w)) + sum(items)")
    names = {"np": np, "DATA": np.cos(np.arange(size))}
    exec("def f(x):\n    " + "\n    ".join(lines), names)
    names["f"].__doc__ = "\n".join(lines)
    return names["f"], [[rng.uniform(-1, 1) for _ in range(size)] for _ in range(3)]


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[1]) + int(sys.argv[2])):
        function, points = program(random.Random(seed))
        try:
            assert_gradient(function, points)
        except Exception as error:
            print(f"seed {seed}: {error!r:.600}\n{function.__doc__}", flush=True)
