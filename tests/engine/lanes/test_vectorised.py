"""The headline kernels do their arithmetic on whole vector registers, and `explain` tells users what theirs do."""

import math
import platform
import re

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from fastmc.engine.lanes import cpu

from ...helpers import AVX2_ONLY, controls, run_script
from ...mcmc.test_metropolis import two_modes
from ...networks import SIR
from ...processes.test_sde import heston_diffusion, heston_drift


def awkward(t, x):
    return np.exp(-x) - np.log(1 + x * x) if x > 0 else 1.0


HEADLINES = {
    "normal": lambda: mc.Normal().sample(9),
    "accept_reject": lambda: mc.AcceptReject(lambda x: math.exp(-x * x / 2), mc.Exponential(1), 2).sample(9),
    "gbm": lambda: mc.solve_sde(lambda t, s: 0.04 * s, lambda t, s: 0.3 * s, 102.0, 0.5, dt=0.1),
    "exp, log and if": lambda: mc.solve_sde(awkward, lambda t, x: 1.0, 0.0, 0.5, dt=0.1),
    "heston": lambda: mc.solve_sde(heston_drift, heston_diffusion, [100, 0.09], 0.5, dt=0.1),
    "sir": lambda: SIR.simulate(1),
    "metropolis": lambda: mc.metropolis(two_modes, [0, 0], 9, step=2, warmup=0, store=False),
    "snakes": lambda: mc.SnakesAndLadders().play(9),
    "weather": lambda: mc.MarkovChain(np.full((3, 3), 1 / 3)).simulate(9, start=0),
}


def check(name):
    with controls() as seen:
        HEADLINES[name]()
    assert not seen[0].calls_scalar_code
    code = seen[0].code[0].assembly.partition(".cfi_endproc")[0]  # the program, without the rare work that it calls
    if platform.machine() in ("x86_64", "AMD64"):
        register = {8: "zmm", 4: "ymm", 2: "xmm"}[cpu.vector_width()]
        vector, scalar = rf"(?:(?:add|mul|fmadd\d+)pd|paddq)\s.*{register}", r"(?:add|mul|fmadd\d+)sd\s"
    else:
        vector, scalar = r"(?:fadd|fmul|fmla|add)(?:\.2d|\s.*\.2d)", r"(?:fadd|fmul|fmadd)\s+d"
    assert len(re.findall(vector, code)) > 5 + 4 * len(re.findall(scalar, code))


@pytest.mark.parametrize("name", HEADLINES)
def test_the_machine_code_is_vector_code(name):
    check(name)


@pytest.mark.skipif(cpu.vector_width() < 4, reason="this CPU has no AVX")
def test_also_when_compiled_for_avx2_only():
    script = f"from {__name__} import *; [check(name) for name in HEADLINES]; print(cpu.vector_width())"
    assert run_script(script, **AVX2_ONLY).split() == ["4"]


def test_explain():
    assert mc.explain(heston_diffusion, 0, [100, 0.09]).mode == "vectorised"
    assert mc.explain(lambda x, v: x * v, 1, args=mc.per_path([1, 2])).mode == "vectorised"
    assert mc.explain(lambda rng: rng.poisson(3.0), np.random.default_rng()).mode == "vectorised"
    scalar = mc.explain(lambda rng: np.linalg.eigvalsh(np.diag(rng.random(2)))[0], np.random.default_rng())
    assert scalar.mode == "scalar" and re.search(r"eigvalsh, .* at .*test_vectorised.py, line \d+", str(scalar))
    assert "one path at a time" in str(mc.explain(lambda rng: len({rng.integers(3), rng.integers(3)})))
    foreign = mc.explain(lambda x: stats.skewnorm.cdf(x, 2), 0.0)
    assert foreign.mode == "numpy" and "skewnorm.cdf" in foreign.reason and "test_vectorised.py, line" in foreign.reason
