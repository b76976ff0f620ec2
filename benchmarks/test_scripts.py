"""Unchanged scripts, against the interpreter that they were written for, and PyPy if that is installed."""

import shutil
import subprocess
import sys
from functools import partial

import pytest

import fastmc as mc
from tests.helpers import assert_near

from . import scripts
from .timing import race


@pytest.mark.parametrize("name", scripts.SCRIPTS)
def test_script(name, benchmark, tiny):
    ours, theirs = (2000, 200) if tiny else (50_000, 2000)
    run = partial(mc.simulate, scripts.SCRIPTS[name], ours, rng=1, workers=1)
    results, times = race({"fastmc": run}, 1 if tiny else 3, 0, benchmark)
    each = {"fastmc": 1e9 * times.best("fastmc") / ours}
    for rival, python, n in (("Python", sys.executable, theirs), ("PyPy", shutil.which("pypy3"), 5 * theirs)):
        if python is not None:
            printed = subprocess.run([python, scripts.__file__, name, str(n)], capture_output=True, check=True).stdout
            seconds, mean, spread = map(float, printed.split())
            assert_near(results["fastmc"].mean(), mean, bias=5 * spread / n**0.5)
            each[rival] = 1e9 * seconds / n
    benchmark.extra_info.update(name=name, unit="trial", ns=each)
