"""A short run of every public call, compiled and on NumPy. It needs no test tools, and so runs on any installation.

`python -O -m tests.every_call` also shows that nothing rests on an `assert`.
"""

import heapq
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import linalg, stats

import fastmc as mc

from .entry_points import ENTRY_POINTS
from .networks import SIR


def with_structures(rng):
    events, seen = [(rng.random(), "first")], set()
    while len(seen) < 4:
        seen.add(int(9 * heapq.heappop(events)[0]))
        heapq.heappush(events, (rng.random(), "next"))
    return events[0][0] + stats.gamma.cdf(sum(seen), 9.0) + stats.ttest_1samp(rng.normal(size=6), 0).pvalue


def as_scalar_code(rng):
    return np.linalg.eigvalsh(np.diag(rng.random(3)))[0]


def log_determinant(x):
    return np.sum(np.log(np.diag(linalg.cholesky(x * np.eye(40)))))


def numbers_of(result):
    return np.asarray(result.value if isinstance(result, mc.Estimate) else result, float)


def main():
    warnings.simplefilter("ignore", mc.ReliabilityWarning)
    warnings.simplefilter("error", mc.PerformanceWarning)
    trials = {
        f.__name__: (lambda n, f=f, **more: mc.simulate(f, n, **more), 50) for f in (with_structures, as_scalar_code)
    }
    for name, (run, n) in (ENTRY_POINTS | trials).items():
        fast, slow = (numbers_of(run(n, rng=1, backend=backend)) for backend in ("numba", "numpy"))
        if name != "nuts":  # whose rounding errors grow
            np.testing.assert_allclose(fast, slow, 1e-6, 1e-9, err_msg=name)
    np.testing.assert_allclose(mc.gradient(log_determinant)(2.0), 10.0)
    np.testing.assert_allclose(np.sum(SIR.solve_ode([1.0, 2.0]), axis=-1), np.sum(SIR.solve_ode([0.0])))
    np.testing.assert_equal(mc.explain(with_structures).mode, "vectorised")
    sample = mc.simulate(with_structures, 99, rng=1)
    with tempfile.TemporaryDirectory() as folder:
        sample.save(file := Path(folder, "sample.npz"))
        np.testing.assert_array_equal(mc.load(file), sample)
    sample.plot()


if __name__ == "__main__":
    main()
