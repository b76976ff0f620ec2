"""NumPy and SciPy in lanes. Each case runs on arrays short enough for registers, and on long ones."""

import numpy as np
import pytest
from scipy import interpolate, special, stats

import fastmc as mc

from ...helpers import controls
from .agreement import assert_means_the_same

DATA = np.random.default_rng(1).normal(size=(40, 40))
GROUP = np.random.default_rng(2).integers(3, size=50)
KNOTS = np.array([-2.0, -0.7, 0.0, 0.4, 1.1, 2.5])
HEIGHTS = np.sin(KNOTS)

# Of a vector x of normals, and a matrix m of uniforms with two rows and a column for each entry of x.
EXPRESSIONS = {
    "broadcasting": lambda x, m: (m * x - m.T[:, :1].T + x[None, :] ** 2 / 3).sum(),
    "products": lambda x, m: (m @ x).sum() + x @ DATA[: len(x), :5] @ np.ones(5) + np.trace(m @ m.T) + x.dot(x),
    "groups": lambda x, m: np.sum(np.exp(x[GROUP])) + x[[0, -1]].sum() + m[[0, 1], [2, 1]].sum() + m[:, [1, 1]].sum(),
    "axes": lambda x, m: m.sum(axis=1).std(ddof=1) + m.mean(0).max() + m.var(1, keepdims=True)[1, 0] + np.prod(m),
    "extremes": lambda x, m: x.argmin() + 10 * np.argmax(m) + m.argmax(axis=1)[1] + np.ptp(x) + m.min(axis=(0, 1)),
    "running": lambda x, m: np.max(np.maximum.accumulate(np.cumsum(x)) - x.cumsum()) + np.cumprod(m, axis=0)[-1, 1],
    "moving": lambda x, m: np.roll(x, 2)[0] + np.roll(m, x.argmax(), 1)[1, 1] + x[::-2][1] + np.diff(x, 2).sum(),
    "joining": lambda x, m: np.concatenate([x, [1.0], m[0]]).std() + np.vstack([m, x])[2, 1] + np.stack([x, x], 1).sum(),
    "truth values": lambda x, m: (x > 0).sum() + np.sum((x > 0) + (x < 1)) + np.diff(x > 0).sum() + (~(x > 0)).mean(),
    "masks": lambda x, m: x[x > 0].sum() + len(m[m < 0.5]) + np.count_nonzero(x > 1) + np.where(x < 9)[0][-1],
    "types": lambda x, m: ((x * 9).astype(int) // 2 % 3).sum() + x.astype(np.float32)[0] + np.sign(x).astype(np.int8)[0],
    "clipping": lambda x, m: np.clip(x, -0.5, None).sum() + x.clip(0, 1).mean() + np.round(x, 1)[0] + np.where(x, 1, 2)[0],
    "slices that vary": lambda x, m: x[: x.argmax() + 1].mean() + x[x.argmin() :].max() + np.zeros(x.argmax()).size,
    "sorting": lambda x, m: np.sort(x)[1] + x.argsort()[2] + np.median(m) + np.quantile(x, 0.3) + np.sort(m)[1, 0],
    "counting": lambda x, m: np.bincount((x > 0) + 2 * (x > 1)).max() + len(np.unique(np.floor(x))),
    "searching": lambda x, m: np.searchsorted(KNOTS, x).sum() + np.digitize(x[0], np.sort(DATA[0])) + (0.5 in x),
    "interp": lambda x, m: np.interp(x, KNOTS, HEIGHTS).sum() + np.interp(x[0], np.arange(40) / 20, DATA[0], left=7),
    "ranges": lambda x, m: np.linspace(0, x[0], 30)[7] + np.arange(x.argmax()).sum() + np.tile(x, 2)[-1] + np.full(3, x[1])[2],
    "norms": lambda x, m: np.linalg.norm(x) + np.linalg.norm(m, 1, axis=1)[0] + np.outer(x, x).sum() + np.polyval(x, 0.5),
    "solving": lambda x, m: np.linalg.solve(m @ m.T, x[:2])[0] + np.linalg.det(m[:, :2]) + np.linalg.cholesky(m @ m.T)[1, 0],
    "special": lambda x, m: special.logsumexp(m, axis=1)[0] + special.expit(x).sum() + special.gammaln(m).sum()
    + special.ndtri(m[0, 0]) + special.erf(x[0]) + special.softmax(x)[0] + special.xlogy(m, m).sum() + special.logit(m[0, 1]),
    "stats": lambda x, m: stats.norm.logpdf(x, m[0, 0], scale=2).sum() + stats.norm(1, 2).cdf(x[0]) + stats.norm.ppf(m[0, 1])
    + stats.gamma.pdf(x[0], 2.5) + stats.poisson.logpmf(GROUP, m[1, 1]).sum() + stats.norm.logsf(x[1]) + stats.t.logpdf(x[2], 4),
    "summaries": lambda x, m: np.corrcoef(x, m[0])[0, 1] + np.cov(m)[0, 1] + np.histogram(x, 3)[0][1] + np.polyfit(DATA[0, : len(x)], x, 1)[0],
    "borders": lambda x, m: np.pad(m, 1)[1, 1] + np.roll(m, (1, 1), (0, 1))[0, 0] + np.r_[0, x][1] + np.c_[x, x][1, 1],
    "laws that vary": lambda x, m: stats.norm(x[0], 2).logpdf(x).sum() + stats.norm.isf(m[0, 0]) + stats.multivariate_normal.logpdf(x[:2], [0, 1], m @ m.T),
    "densities": lambda x, m: mc.logpdf.normal(x, m[0], 2.0).sum() + mc.Gamma(2, 3).pdf(x[0]) + mc.Discrete([0, 1]).pdf(x[0] > 0),
}  # fmt: skip


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_whole_array_code(name, n):
    expression = EXPRESSIONS[name]
    assert_means_the_same(lambda rng: expression(rng.normal(size=n), rng.random((2, n))), n=40)


def writes(rng, n):
    a, counts = rng.random((n, n)), np.zeros(n, int)
    row, before = a[1], a * 2
    a -= a[0]
    row[1:] += row[:-1]
    a[a < 0] = 0
    a[:, rng.integers(n)] *= -1
    a[[0, 1], [1, 0]] = 5.0, 6.0
    for _ in range(9):
        counts[rng.integers(n)] += 1.5
    counts[counts > 1] -= 1
    return a.sum(), row.sum(), before.sum(), counts @ np.arange(n)


def carried(rng, n):
    x, previous, best = np.zeros(n), np.ones(n), None
    for _ in range(rng.integers(1, 9)):
        x, previous = 0.5 * (x + previous) + rng.normal(size=n), x
        if best is None or x.sum() < best.sum():
            best = x.copy()
        if x[0] > 1.5:
            x = -x
            break
    x[0] = 3
    return x.sum(), previous.sum(), best.sum()


def read_before_it_changes(rng, n):
    table, total = np.arange(n) * 1.0, 0.0
    doubled = table * rng.random()
    for _ in range(20):
        total += table[rng.integers(n)] + doubled.sum()
        table[rng.integers(n)] += 1
    return total


@pytest.mark.parametrize("n", [3, 20])
@pytest.mark.parametrize("trial", [writes, carried, read_before_it_changes])
def test_changes_views_and_loops(trial, n):
    assert_means_the_same(lambda rng: trial(rng, n))


CURVES = {
    "CubicSpline": interpolate.CubicSpline(KNOTS, HEIGHTS),
    "Pchip": interpolate.PchipInterpolator(KNOTS, HEIGHTS),
    "Akima": interpolate.Akima1DInterpolator(KNOTS * 9, HEIGHTS),
    "BSpline": interpolate.make_interp_spline(KNOTS, HEIGHTS),
    "UnivariateSpline": interpolate.InterpolatedUnivariateSpline(KNOTS, HEIGHTS, ext="const"),
    "linear": interpolate.interp1d(KNOTS, HEIGHTS, fill_value="extrapolate"),
    **{
        kind: interpolate.interp1d(KNOTS, HEIGHTS, kind, bounds_error=False, fill_value=(5, 6))
        for kind in ("cubic", "nearest", "previous", "next", "zero")
    },
    "poly1d": np.poly1d([1, 2, 3]),
    "Polynomial": np.polynomial.Polynomial.fit(KNOTS, HEIGHTS, 3),
}


@pytest.mark.parametrize("name", CURVES)
def test_interpolators(name):
    assert_means_the_same(lambda rng, curve: curve(rng.normal(0, 2)) + curve(rng.random(3)).sum(), CURVES[name])


def test_long_data_is_not_written_out():
    def effort(rows):
        data = np.ones((rows, 3))
        with controls() as seen:
            mc.simulate(lambda rng, data: np.exp(data @ rng.random(3)).sum(), 9, args=(data,))
        return seen[0].notes[0].effort

    assert effort(100) == effort(200_000) < 300
