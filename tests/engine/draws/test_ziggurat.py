"""The normal and exponential variates. FASTMC_ZIGGURAT_DRAWS=1e9 makes the test of their law a thorough one."""

import os

import numpy as np
import pytest
from scipy import stats

import fastmc as mc
from fastmc.engine.draws import variates
from fastmc.engine.lanes.graph import WORD, Graph
from fastmc.engine.lanes.program import Program
from fastmc.plain_draws import ziggurat

from ...helpers import assert_counts

LAWS = {"normal": (mc.Normal(), stats.norm), "exponential": (mc.Exponential(1.0), stats.expon)}
each_law = pytest.mark.parametrize("name", LAWS)


def in_lanes(name, words):
    graph = Graph()
    return Program(graph, [getattr(variates, name)(graph.input(0, WORD))]).map(words[None])[0]


def random_words(n):
    return np.random.SFC64(1).random_raw(n)


@each_law
def test_the_layers_have_equal_areas(name):
    law = getattr(ziggurat, name)
    areas = law.edges[1:-1] * np.diff(law.heights[1:])
    np.testing.assert_allclose(areas, law.edges[0] * law.heights[1], rtol=1e-10)


@each_law
def test_lanes_equal_the_twin_on_hits_wedges_and_tails(name):
    words = random_words(200_000)
    words[:60_000] |= np.uint64(0xFE << 56)  # near the edge of a layer
    words[:20_000] &= ~np.uint64(ziggurat.LAYERS - 1)
    words[-3:] = 0, 2**64 - 1, 2**63
    drawn = in_lanes(name, words)
    np.testing.assert_allclose(drawn, getattr(ziggurat, name)(words), rtol=1e-14)
    assert np.isfinite(drawn).all() and (drawn != 0).all()


@each_law
def test_the_body_the_edges_of_the_layers_and_the_tails(name):
    (ours, exact), edges = LAWS[name], getattr(ziggurat, name).edges[:0:-1]
    cuts = np.concatenate([edges, edges[:-1] + np.diff(edges) / 2, exact.isf(10.0 ** -np.arange(4, 9, 0.25))])
    cuts = np.unique([-cuts, cuts] if name == "normal" else cuts[cuts > 0])
    counts, batch = np.zeros(len(cuts) + 1), 10**7
    for seed in range(int(float(os.environ.get("FASTMC_ZIGGURAT_DRAWS", "2e7"))) // batch):
        counts += np.diff([0, *np.searchsorted(np.sort(ours.sample(batch, rng=seed)), cuts), batch])
    shares = -np.diff([1, *exact.sf(cuts), 0])
    assert_counts(counts, shares)
    assert_counts(*[[cells[:-30].sum(), *cells[-30:]] for cells in (counts, shares)])


@each_law
def test_the_far_tail(name):
    """Words are forced beyond the bottom layer's rectangle. Those that the tail rejects are drawn afresh."""
    law, exact = getattr(ziggurat, name), LAWS[name][1]
    drawn = in_lanes(name, random_words(2_000_000) & ~np.uint64(ziggurat.LAYERS - 1) | np.uint64(0xFE << 56))
    cuts = exact.isf(exact.sf(law.start) * 10.0 ** -np.arange(0, 4.5, 0.1))
    counts = np.diff([*np.searchsorted(np.sort(drawn), cuts), len(drawn)])
    assert_counts(counts, -np.diff([*exact.sf(cuts), 0]) / exact.sf(law.start))
