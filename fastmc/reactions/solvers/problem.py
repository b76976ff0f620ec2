"""What is to be simulated, as each solver reads it."""

from dataclasses import dataclass, field

import numpy as np

from ...engine import memory
from ...engine.forking import cached_property
from ...engine.scheduling.job import Job
from ..model import inputs, tables
from ..model.expressions import Expr
from ..model.model import Model
from .flow_plan import FlowPlan

_LANE_LEAPS = 150  # reactions
CONTINUOUS = ("hybrid", "langevin")


@dataclass
class Problem(Job):
    seed: int
    first: int
    model: Model
    inputs: inputs.Inputs
    times: np.ndarray
    method: str
    max_events: int
    tau: float | None = None
    epsilon: float = 0.03
    rows: list[int] = field(init=False)  # the parameters that are a part of a path's state

    def __post_init__(self) -> None:
        model, ruled = self.model, self.model.ruled("parameter")
        self.rows, self.leaps = (
            [*ruled, *sorted({*model.assigned, *self.inputs.varied} - set(ruled))],
            self.method == "tau-leap",
        )
        self.shape, self.stops = (len(self.times), len(model.species) + len(ruled)), model.until is not None
        self.dtype = np.float64 if model.rules or self.method == "langevin" else np.int64
        self.cost, self.scratch = 4e3, 16 * (2 + len(model.species) + len(self.rows))
        self.tabled = self.method == "rssa-cr" or (
            self.leaps and len(model.channels) > _LANE_LEAPS and tables.fits(model)
        )
        self.flows = not self.tabled and bool(self.method in CONTINUOUS or model.rules or model.delayed)
        if self.tabled:
            self.cost, self.grain = 2e5 if model.conditions else 2e3 * len(model.channels), 1
        unseen = set(self.rows) - set(ruled)
        self.derived = {
            name: tree for name, tree in model.derived.items() if not set(tree.indices("parameter")) & unseen
        }
        self.derived |= {model.parameter_names[j]: Expr("parameter", value=j) for j in ruled}

    @cached_property
    def flow(self) -> FlowPlan:
        return FlowPlan.of(self.model, self.inputs, self.method, float(self.times[-1]))

    def log_memory(self, n_events: int, beside: int = 0) -> np.ndarray:
        width = 2 + len(self.model.species)
        return memory.allocate(
            (n_events, width), float, "use an earlier t_end, or simulate", 24 * width * (n_events + beside)
        )
