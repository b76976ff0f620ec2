"""Each generator that a trial may draw from is its path's stream, and keeps its own conventions."""

import inspect
import os
import random
import secrets
import types
import warnings
from random import gauss

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.random import rand
from scipy import stats

import fastmc as mc
from fastmc.engine.frontend.generators import rvs, views

from ...helpers import ALPHA, assert_near, assert_twins, controls

N = 4000
COV = [[2.0, 0.6], [0.6, 1.0]]


def shuffled(shuffle, x):
    shuffle(x)
    return x


RANDOM = {
    "random": lambda r: r.random(),
    "uniform": lambda r: r.uniform(5, -2),
    "triangular": lambda r: [r.triangular(), r.triangular(1, 9, 2), r.triangular(9, 1, 2), r.triangular(3, 3, 3)],
    "randint": lambda r: [r.randint(1, 6), r.randint(-2, -2), r.randint(0, 2**40) >> 37],
    "randrange": lambda r: [r.randrange(5), r.randrange(3, 9), r.randrange(1, 11, 3), r.randrange(10, 1, -4)],
    "getrandbits": lambda r: [r.getrandbits(3), r.getrandbits(0), r.getrandbits(40) >> 37],
    "choice": lambda r: [r.choice([2, 3.5, 7]), r.choice(range(4, 20, 5)), r.choice("abc") == "b"],
    "choices": lambda r: (
        r.choices([1, 5], k=2) + r.choices([1, 2, 3], [5, 0, 2]) + r.choices([1, 2], cum_weights=[1, 4])
    ),
    "sample": lambda r: r.sample([1, 2, 3, 4], 3) + r.sample(range(90), 4) + r.sample([1, 2], counts=[3, 1], k=2),
    "shuffle": lambda r: shuffled(r.shuffle, list(range(9))),
    "gauss": lambda r: [r.gauss(1, -2), r.gauss()],
    "normalvariate": lambda r: r.normalvariate(mu=3, sigma=2),
    "lognormvariate": lambda r: r.lognormvariate(1, 0.5),
    "expovariate": lambda r: [r.expovariate(4), r.expovariate(-0.5)],
    "vonmisesvariate": lambda r: [r.vonmisesvariate(0.5, 2), r.vonmisesvariate(9, 0)],
    "gammavariate": lambda r: [r.gammavariate(0.4, 3), r.gammavariate(5, 0.5)],
    "betavariate": lambda r: r.betavariate(0.7, 3),
    "paretovariate": lambda r: r.paretovariate(2.5),
    "weibullvariate": lambda r: r.weibullvariate(3, 0.8),
}
if hasattr(random, "binomialvariate"):
    RANDOM["binomialvariate"] = lambda r: [r.binomialvariate(), r.binomialvariate(40, 0.7)]

LEGACY = {
    "rand": lambda r: [r.rand(), r.rand(2, 3)[1, 2]],
    "randn": lambda r: [r.randn(), r.randn(3)[2]],
    "random random_sample": lambda r: [r.random(), r.random_sample((2, 2))[1, 0]],
    "randint": lambda r: [r.randint(3), r.randint(2, 5), r.randint(2.9, 5.9), r.randint([1, 10], [3, 12])[1]],
    "choice": lambda r: [r.choice(4), r.choice([1, 5], p=[0.2, 0.8]), *r.choice(9, 2, False), r.choice([3, 4], 8)[7]],
    "shuffle permutation": lambda r: [*shuffled(r.shuffle, np.arange(8)), *r.permutation(3), r.permutation(COV)[0, 0]],
    "uniform normal lognormal": lambda r: [r.uniform(3, 1), r.normal(1, 2), r.lognormal(0, 0.5, size=2)[1]],
    "exponential gamma beta chisquare": lambda r: [r.exponential(3), r.gamma(2, 3), r.beta(2, 5), r.chisquare(3)],
    "binomial poisson": lambda r: [
        r.binomial(9.7, 0.3),
        r.binomial([99, 5], 0.6)[0],
        r.poisson(3),
        r.poisson(70, 2)[1],
    ],
    "geometric negative_binomial": lambda r: [r.geometric(0.3), r.negative_binomial(3, 0.4)],
    "hypergeometric logseries zipf": lambda r: [r.hypergeometric(5, 7, 6), r.logseries(0.6), r.zipf(3)],
    "laplace logistic gumbel rayleigh": lambda r: [r.laplace(1, 2), r.logistic(1, 2), r.gumbel(1, 2), r.rayleigh(2)],
    "pareto power weibull triangular": lambda r: [r.pareto(3), r.power(3), r.weibull(2), r.triangular(0, 1, 4)],
    "wald vonmises f standard_t": lambda r: [r.wald(1, 2), r.vonmises(3, 2), r.f(3, 9), r.standard_t(4)],
    "noncentral_chisquare noncentral_f": lambda r: [r.noncentral_chisquare(3, 2), r.noncentral_f(3, 9, 2)],
    "standard_normal standard_cauchy": lambda r: [r.standard_normal(), r.standard_cauchy()],
    "standard_exponential standard_gamma": lambda r: [r.standard_exponential(), r.standard_gamma(0.5)],
    "dirichlet multinomial": lambda r: [*r.dirichlet([1, 2]), *r.multinomial(9, [0.2, 0.8], size=2)[1]],
    "multivariate_normal": lambda r: r.multivariate_normal([1, 2], COV, 2, check_valid="ignore")[1],
}
IN_PYTHON_ONLY = {
    "randbytes": (random, lambda r: r.randbytes(3)[2]),
    "a long integer": (random, lambda r: [r.randrange(10**30) // 10**29, r.getrandbits(100) >> 98]),
    "bytes tomaxint": (np.random.RandomState(1), lambda r: [r.bytes(3)[2], r.tomaxint() >> 61]),
    "ranf sample": (np.random, lambda r: [r.ranf(), r.sample(2)[1]]),
}


def assert_same_law(ours, theirs):
    for a, b in zip(np.reshape(ours, (len(ours), -1)).T, np.reshape(theirs, (len(theirs), -1)).T, strict=True):
        assert stats.ks_2samp(a, b, method="asymp").pvalue > ALPHA
        for one, other in [(a, b), (b, a)]:  # an end of a range that is off by one shows here
            values, counts = np.unique(one, return_counts=True)
            assert set(values[counts > 40]) <= set(other)


def in_lanes_and_python(trial, *args, n=N):
    with controls() as seen:
        result = assert_twins(lambda backend: mc.simulate(trial, n, args=args, rng=1, backend=backend))
    assert seen[0].notes[0].scalar_because is None and not seen[0].interpreted
    return result.values


@pytest.mark.parametrize("name", RANDOM)
def test_the_functions_of_random(name):
    real, draw = random.Random(1), RANDOM[name]
    assert_same_law(in_lanes_and_python(lambda: draw(random)), [draw(real) for _ in range(N)])


@pytest.mark.parametrize("name", LEGACY)
def test_numpys_legacy_functions(name):
    real, draw = np.random.RandomState(1), LEGACY[name]
    assert_same_law(in_lanes_and_python(lambda: draw(np.random)), [draw(real) for _ in range(N)])


@pytest.mark.parametrize("name", IN_PYTHON_ONLY)
def test_draws_that_only_python_makes(name):
    source, draw = IN_PYTHON_ONLY[name]
    real = random.Random(1) if source is random else np.random.RandomState(1) if name[0] == "b" else source
    ours = mc.simulate(lambda: draw(source), N, rng=1, backend="numpy").values
    assert_same_law(ours, [draw(real) for _ in range(N)])


def test_no_method_of_a_real_generator_is_left_to_draw_by_itself():
    tested = " ".join([*RANDOM, *LEGACY, *IN_PYTHON_ONLY, "seed getstate setstate get_state set_state random_integers"])
    for real, view in [(random.Random, views.RandomView), (np.random.RandomState, views.LegacyView)]:
        methods = {name for name in dir(real) if name[0] != "_" and callable(getattr(real, name))}
        assert methods <= set(vars(view)) and methods <= set(tested.split())
    for name, method in inspect.getmembers(views.GeneratorView, callable):
        assert name[0] == "_" or isinstance(method, types.FunctionType), name


SHAPES = {"p": 0.3, "c": 0.4, "mu": 1.5, "n": 7, "M": 20, "N": 9, "low": 2, "high": 6}


@pytest.mark.parametrize("name", rvs.SAMPLERS)
def test_scipys_rvs(name):
    family, sampler = getattr(stats, name), rvs.SAMPLERS[name]
    assert sampler.shapes == tuple((family.shapes or "").replace(",", "").split())
    shapes = [SHAPES.get(shape, 3 + k) for k, shape in enumerate(sampler.shapes)]
    frozen = family(*shapes, loc=2) if sampler.whole else family(*shapes, loc=2, scale=3)
    ours = in_lanes_and_python(lambda: (family.rvs(*shapes), frozen.rvs(size=2)[1]))
    assert_same_law(ours, np.transpose([law.rvs(N, random_state=1) for law in (family(*shapes), frozen)]))


@pytest.mark.parametrize("call", [
    lambda: random.randint(3, 2),
    lambda: random.randrange(0),
    lambda: random.randrange(1, 5, 0),
    lambda: random.choice([]),
    lambda: random.sample([1, 2], 3),
    lambda: random.sample({1, 2}, 1),
    lambda: random.choices([1, 2], [1]),
    lambda: random.choices([1, 2], [0, 0]),
    lambda: random.gammavariate(0, 1),
    lambda: random.shuffle((1, 2)),
    lambda: np.random.randint(2, 2),
    lambda: np.random.normal(0, -1),
    lambda: np.random.choice(3, p=[0.5, 0.1, 0.1]),
    lambda: np.random.choice(3, 4, replace=False),
    lambda: stats.gamma.rvs(-1),
    lambda: stats.gamma.rvs(),
    lambda: stats.norm.rvs(scale=-1),
])  # fmt: skip
@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_bad_arguments_raise_what_the_real_function_does(call, backend):
    with pytest.raises(Exception) as real:
        call()
    with pytest.raises(real.type):
        mc.simulate(call, 3, backend=backend)


GENERATOR, STATE, OWN = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
HOLDER = types.SimpleNamespace(sources={"main": [GENERATOR]})


class Walker:
    def __init__(self, seed=None):
        self.source = np.random.default_rng(seed)

    @property
    def step(self):
        return self.source.normal()


class Dice(random.Random):
    def noise(self):
        return self.gauss(0, 1)


WALKER, DICE, LAW = Walker(1), Dice(1), stats.norm()


def imports_inside():
    from numpy import random as source

    return source.normal()


def by_default(source=GENERATOR):
    return source.normal()


@pytest.mark.parametrize(("trial", "args"), [
    (lambda: gauss(0, 1), ()),
    (lambda: GENERATOR.normal(), ()),
    (lambda: STATE.randn(), ()),
    (lambda: OWN.gauss(0, 1), ()),
    (lambda: HOLDER.sources["main"][0].normal(), ()),
    (lambda: WALKER.step, ()),
    (lambda: Walker().step, ()),
    (lambda: DICE.noise(), ()),
    (lambda: LAW.rvs(), ()),
    (lambda sd: stats.norm(0, sd).rvs(), (1.0,)),
    (lambda rng: stats.norm.rvs(random_state=rng), ()),
    (lambda rng: np.random.default_rng(rng).normal(), ()),
    (lambda: np.random.default_rng().normal(), ()),
    (lambda: np.random.Generator(np.random.PCG64()).normal(), ()),
    (lambda: np.random.RandomState().normal(), ()),
    (lambda: random.Random().gauss(0, 1), ()),
    (lambda: random.SystemRandom().gauss(0, 1), ()),
    (lambda: random.seed() or gauss(0, 1), ()),
    (lambda source: source.normal(), (GENERATOR,)),
    (lambda rng: rng.normal(), (GENERATOR,)),
    (lambda draw: draw(), (STATE.normal,)),
    (lambda rng: rng.normal() if isinstance(rng, np.random.Generator) else 0.0, ()),
    (imports_inside, ()),
    (by_default, ()),
])  # fmt: skip
def test_every_source_is_the_same_stream(trial, args):
    expected = mc.simulate(lambda rng: rng.normal(), 50, rng=1).values
    np.testing.assert_array_equal(in_lanes_and_python(trial, *args, n=50), expected)


FRAME, KERNEL = pd.DataFrame({"x": [1.0, 2.0, 6.0]}), stats.gaussian_kde([0.0, 1, 5])


@pytest.mark.parametrize(("trial", "args", "mean"), [
    (lambda: FRAME.sample(1)["x"].iloc[0], (), 3),
    (lambda rng: FRAME.sample(1, random_state=rng)["x"].iloc[0], (), 3),
    (lambda n, p=0.5: nx.gnp_random_graph(n, p).number_of_edges(), (5,), 5),
    (lambda rng: nx.gnp_random_graph(5, 0.5, seed=rng).number_of_edges(), (), 5),
    (lambda rng: FRAME.sample(1)["x"].iloc[0] if rng.random() < 0.05 else 0.0, (), 0.15),
    (lambda: KERNEL.resample(1)[0, 0], (), 2),
    (lambda: stats.semicircular.rvs(), (), 0),
    (lambda: stats.multivariate_normal.rvs([1, 2], COV)[1], (), 2),
    (lambda: stats.Normal(mu=3).sample(), (), 3),
    (lambda: mc.OrderStatistic(mc.Normal(3, 1), 2, 3).sample(1)[0], (), 3),
    (lambda: secrets.randbelow(5), (), 2),
    (lambda rng: np.random.default_rng(rng.integers(2**32)).random(), (), 0.5),
    (lambda seed: random.seed(seed) or random.random(), (mc.per_path(range(400)),), 0.5),
])  # fmt: skip
def test_a_library_that_draws_for_itself_is_as_reproducible(trial, args, mean):
    before = random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2]
    with pytest.warns(mc.PerformanceWarning):
        whole = mc.simulate(trial, 400, args=args, rng=1)
    part = mc.simulate(trial, 30, args=args, rng=1, first_path=370, backend="numpy")
    assert_near(whole.mean(), mean)
    np.testing.assert_array_equal(part.values, whole.values[370:])
    assert before == (random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2])


@pytest.mark.parametrize("trial", [
    lambda: random.random(),
    lambda: rand(),
    lambda: LAW.rvs(),
    lambda: FRAME.sample(1)["x"].iloc[0],
    lambda: nx.gnp_random_graph(9, 0.5).number_of_edges(),
])  # fmt: skip
def test_a_script_that_seeds_its_generator_repeats(trial):
    def script():
        random.seed(0)
        np.random.seed(0)
        return [mc.simulate(trial, 30, backend="numpy") for _ in range(2)]

    (first, second), (again, _) = script(), script()
    assert list(first.values) == list(again.values) != list(second.values)
    assert list(mc.simulate(trial, 30, rng=first.seed, backend="numpy").values) == list(first.values)


def seeded(seed=42):
    np.random.seed(seed)
    return rand()


@pytest.mark.parametrize("trial", [
    seeded,
    lambda: random.seed(1) or random.random(),
    lambda: np.random.default_rng(7).random(),
    lambda: np.random.RandomState(7).rand(),
    lambda: random.Random("abc").random(),
    lambda: np.random.Generator(np.random.PCG64(7)).random(),
    lambda: stats.norm.rvs(random_state=0),
    lambda: stats.truncnorm.rvs(-1, 1, random_state=0),
    lambda: Walker(3).step,
    lambda rng: random.seed(1) or 1.0 if rng.random() < 0.02 else 0.0,
])  # fmt: skip
@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_a_fixed_seed_is_refused_with_the_remedy(trial, backend):
    with pytest.raises(ValueError, match=r"fixed seed at .*test_generators.py, line \d+.*rng argument"):
        mc.simulate(trial, 1000, backend=backend, rng=1)


def test_draws_that_no_seed_can_reach_are_refused():
    with pytest.raises(ValueError, match="uses urandom"):
        mc.simulate(lambda: os.urandom(1)[0], 5)
    with pytest.raises(ValueError, match="cannot save or restore"):
        mc.simulate(lambda: len(random.getstate()), 5)


def test_which_trials_take_rng():
    run = lambda trial, **options: mc.simulate(trial, 3, rng=1, **options).values
    uniforms = run(lambda rng: rng.random())
    assert (run(lambda g, scale=1: g.random() * scale, args=(2,)) == 2 * uniforms).all()
    assert (run(lambda scale, shift=0: rand() * scale + shift, args=(2,)) == 2 * uniforms).all()
    assert (run(lambda scale=2: rand() * scale) == 2 * uniforms).all()
    assert (run(lambda rng, scale=1: rand() * scale, args=(2,)) == 2 * uniforms).all()
    assert (run(lambda g: stats.uniform.rvs(random_state=g)) == uniforms).all()
    assert (run(lambda rng: rng.random(), kwargs={"rng": GENERATOR}) == uniforms).all()
    with pytest.raises(TypeError, match=r"trial\(\*args\): missing a required argument: 'b'"):
        run(lambda a, b, c: rand(), args=(1,))


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_arguments_by_name(backend):
    def trial(rng, low, width=1.0, *, shift):
        return low + width * 0 * rng.random() + shift

    run = lambda **kwargs: mc.simulate(trial, 3, args=(1,), kwargs=kwargs, backend=backend).values.tolist()
    assert run(shift=2) == [3, 3, 3] and run(shift=mc.per_path([1, 2, 3]), width=2) == [2, 3, 4]
    with pytest.raises(TypeError, match="unexpected keyword argument 'shfit'"):
        run(shift=1, shfit=2)
    with pytest.raises(TypeError, match="kwargs must be a dict"):
        mc.simulate(trial, 3, kwargs=[1])


def test_arguments_by_name_in_scalar_code(without_lanes):
    trial = lambda rng, a=1.0, b=2.0, c=3.0: a + 10 * b + 100 * c + 0 * rng.random()
    assert mc.simulate(trial, 1, kwargs={"c": 5.0, "a": 4.0}, backend="numba").values[0] == 524


def test_updates_proposals_and_jumps_draw_from_any_generator():
    update = lambda rng, x: 0.5 * x + gauss(0, 1)
    proposal = mc.Proposal(lambda rng, x: x + np.random.uniform(-2, 2), None)
    jumps = mc.Jumps(2.0, lambda rng, t, x: x + stats.expon.rvs())
    assert_twins(lambda backend: mc.gibbs(update, 0.0, 20, warmup=5, rng=1, backend=backend))
    assert_twins(
        lambda backend: mc.metropolis(lambda x: -x * x, 0.0, 20, warmup=5, proposal=proposal, rng=1, backend=backend)
    )
    still = lambda t, x: 0.0
    assert_twins(lambda backend: mc.solve_sde(still, still, 0.0, 1, dt=0.5, jumps=jumps, rng=1, backend=backend))


def test_a_script_that_seeds_the_generator_of_an_update_repeats():
    seeds = [random.seed(0) or mc.gibbs(lambda rng, x: gauss(0, 1), 0.0, 5, warmup=0).seed for _ in range(2)]
    assert seeds[0] == seeds[1] != mc.gibbs(lambda rng, x: gauss(0, 1), 0.0, 5, warmup=0).seed


def test_a_library_that_draws_for_an_update_draws_afresh_in_each_step():
    with warnings.catch_warnings(action="ignore", category=mc.PerformanceWarning):
        runs = [mc.gibbs(lambda rng, x: KERNEL.resample(1)[0, 0], 0.0, 9, n_chains=2, warmup=0, rng=1) for _ in "ab"]
    assert (runs[0].draws == runs[1].draws).all() and len(np.unique(runs[0].draws)) == 18
