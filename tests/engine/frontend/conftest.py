import pytest

from fastmc.engine.frontend.functions import UserFunction
from fastmc.engine.frontend.values.flow import Declined


@pytest.fixture
def without_lanes(monkeypatch):
    """Send trials and `observe` to the fallback, as if the evaluator had declined them."""
    in_lanes = UserFunction.in_lanes

    def declining(function, layout):
        if function.name in ("trial", "observe"):
            raise Declined("the test says so")
        return in_lanes(function, layout)

    monkeypatch.setattr(UserFunction, "in_lanes", declining)
