"""Settings for the tests and for the examples in docstrings."""

import os
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads spin, which stalls tests that run side by side
_programs = tempfile.TemporaryDirectory()  # so that no test sees what an earlier run compiled
os.environ["FASTMC_CACHE_DIR"] = _programs.name
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def strict_compiler():
    """A fault in a model of a library's function is an error, and each routine is verified as it is made."""
    from fastmc.engine.frontend.evaluator import calls
    from fastmc.engine.lanes import listing, routine

    make = routine.Routine.__init__

    def verified(self, *args):
        make(self, *args)
        listing.verify(self)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calls, "is_strict", True)
        patch.setattr(routine.Routine, "__init__", verified)
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
