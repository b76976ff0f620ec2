"""Every stand-in gives what the real function gives, and its gradient is that of finite differences."""

import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from fastmc.engine.frontend.evaluator import calls

from .comparing import DTYPES, VIEWS, Case, Form, compare
from .entries import ENTRIES
from .slopes import compare_slopes

SMOOTH = [name for name in ENTRIES if name.startswith(("numpy", "ufunc", "scipy", "stats", "fastmc"))]
SMOOTH = [name for name in SMOOTH if "ndarray" not in name]  # which share the stand-ins of the functions
SMOOTH.remove("numpy.float32")  # whose rounding is too coarse for finite differences
FORMS = st.builds(Form, st.sampled_from([1, 2, 5, 20]), st.sampled_from(DTYPES), st.sampled_from(VIEWS))


@pytest.fixture(autouse=True)
def lenient(monkeypatch):
    """Many of the calls are wrong on purpose, and a stand-in may meet those with any error."""
    monkeypatch.setattr(calls, "is_strict", False)


@pytest.mark.parametrize("name", ENTRIES)
def test_values(name):
    function, lists = ENTRIES[name]
    assert lists, "add its arguments to calls.py"
    plain = Form(2) if name.startswith("stats") else Form()
    answered = compare(Case(function, lists[0], plain), 0)
    assert isinstance(answered, int) and answered > 1, answered


@settings(max_examples=400, phases=[Phase.explicit, Phase.generate])
@given(
    st.sampled_from([(name, each) for name, (_, lists) in ENTRIES.items() for each in lists]), FORMS, st.integers(0, 99)
)
@example(("numpy.ufunc.at", "np.add, m, (0, i), 1"), Form(), 0)
@example(("numpy.ravel", "m[:, 0]"), Form(), 0)
@example(("numpy.reshape", "t[..., ::2], -1"), Form(2), 0)
@example(("numpy.std", "u, ddof=1"), Form(view="series"), 0)
@example(("scipy.ttest_ind", "u, v"), Form(dtype="bool"), 0)
@example(("numpy.searchsorted", "u, x"), Form(20), 0)
def test_any_call_in_any_form(call, form, seed):
    """`compare` asserts that each row which compiled code answers is right."""
    compare(Case(ENTRIES[call[0]][0], call[1], form), seed)


@pytest.mark.parametrize("name", SMOOTH)
def test_slopes(name):
    function, lists = ENTRIES[name]
    form = Form(1) if name.startswith(("stats", "ufunc", "fastmc")) else Form(3)
    assert compare_slopes(Case(function, lists[0], form), 0) is not None
