"""Statistical checks with one shared level, and other things that many tests need."""

import _thread
import os
import subprocess
import sys
import textwrap
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from numba.core import event
from scipy import stats

import fastmc as mc
from fastmc.engine.scheduling import chunks

# The suite makes under 10,000 comparisons, so a correct library fails it on fewer than one seed in a thousand.
ALPHA = 1e-7
Z = stats.norm.isf(ALPHA / 2)
ROOT = Path(__file__).parents[1]


def assert_near(estimate, exact, bias=0.0):
    """The estimate is within Z standard errors of the exact value, give or take a known bias."""
    estimate = estimate if isinstance(estimate, mc.Estimate) else mc.estimate(estimate)
    assert np.all(np.isfinite(estimate.stderr))
    low, high = estimate.interval(1 - ALPHA)
    slack = bias + 1e-12 * np.abs(exact)
    assert np.all((low - slack <= exact) & (exact <= high + slack)), f"{estimate} is not {exact}"


def assert_cdf(values, cdf):
    assert stats.kstest(np.ravel(values), cdf).pvalue > ALPHA


def assert_counts(counts, probabilities):
    """Pearson's test, with neighbouring cells pooled until each expects at least 50."""
    counts, expected = np.ravel(counts), np.ravel(probabilities) * np.sum(counts)
    assert not counts[expected == 0].any()
    cells, cell, filled = [], 0, 0.0
    for mass in expected:
        cells.append(cell)
        filled += mass
        if filled >= 50:
            cell, filled = cell + 1, 0.0
    cells = np.minimum(cells, max(cell - 1, 0))
    seen, due = np.bincount(cells, counts), np.bincount(cells, expected)
    assert len(seen) == 1 or stats.chi2.sf(((seen - due) ** 2 / due).sum(), len(seen) - 1) > ALPHA


def assert_law(values, law):
    """Whole numbers follow a discrete law, given by its cdf."""
    edges = np.unique(np.quantile(values, np.linspace(0, 1, 201)[1:-1], method="lower"))
    edges = edges[law.cdf(edges) < 1]
    counts = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    assert_counts(counts, np.diff([0, *law.cdf(edges), 1]))


def assert_same_mean(a, b, bias=0.0):
    assert np.all(np.abs(a.value - b.value) <= Z * np.hypot(a.stderr, b.stderr) + bias), f"{a} is not {b}"


def assert_covers(estimates, exact):
    """The 95% intervals cover the exact value about 95% of the time."""
    hits = [low <= exact <= high for low, high in (estimate.interval() for estimate in estimates)]
    assert stats.binomtest(int(np.sum(hits)), len(hits), 0.95).pvalue > ALPHA, f"coverage is {np.mean(hits)}"


def assert_twins(run, rtol=1e-9):
    """`run(backend=...)` gives the same numbers on both backends. Returns the compiled result."""
    fast, slow = run(backend="numba"), run(backend="numpy")
    a, b = np.asarray(fast), np.asarray(slow)
    assert a.dtype == b.dtype
    if a.dtype.kind == "f":
        np.testing.assert_allclose(a, b, rtol=rtol, atol=rtol * 1e-2)
    else:
        np.testing.assert_array_equal(a, b)
    if isinstance(fast, mc.Ensemble):
        np.testing.assert_allclose(fast.stop_times, slow.stop_times, rtol=rtol)
    return fast


@contextmanager
def no_compiling():
    with event.install_recorder("numba:compiler_lock") as recorder:
        yield
    assert not recorder.buffer, "something was compiled"


@contextmanager
def controls():
    """Collects the `Control` of each run, which tells how its functions were compiled."""
    seen = []
    with chunks.watching(seen.append):
        yield seen


def outside_data(name):
    if "FASTMC_TEST_DATA" not in os.environ:
        pytest.skip("FASTMC_TEST_DATA is not set")
    return Path(os.environ["FASTMC_TEST_DATA"], name)


AVX2_ONLY = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def run_script(code, timeout=180, **environment):
    """Run Python in a new process, and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        capture_output=True, text=True, timeout=timeout, env={**os.environ, **environment}, cwd=ROOT,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout


def interrupted(run, after=0.7):
    """Returns the KeyboardInterrupt, having checked that it was prompt and left no thread."""
    threads, sent = set(threading.enumerate()), []
    timer = threading.Timer(after, lambda: (sent.append(time.monotonic()), _thread.interrupt_main()))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            run()
    finally:
        timer.cancel()
        timer.join()
    assert time.monotonic() - sent[0] < 1 and set(threading.enumerate()) <= threads
    return caught.value
