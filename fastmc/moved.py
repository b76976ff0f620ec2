"""Stored pickles name each class by its module, so the former names of those stay importable."""

import sys

from .engine.scheduling import job, moments
from .mcmc import kernel, state
from .reactions.model import expressions

sys.modules.update(
    {"fastmc.engine.job": job, "fastmc.engine.moments": moments, "fastmc.reactions.expressions": expressions}
)
vars(kernel)["State"] = state.State
