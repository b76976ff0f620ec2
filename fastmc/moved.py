"""Stored pickles name each class by its module, so the former names of those modules stay importable."""

import sys

from .engine.scheduling import job, moments
from .reactions.model import expressions

sys.modules.update(
    {"fastmc.engine.job": job, "fastmc.engine.moments": moments, "fastmc.reactions.expressions": expressions}
)
