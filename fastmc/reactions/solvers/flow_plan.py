"""What is continuous in a run, worked out once from the model."""

from typing import NamedTuple

import numpy as np

from ..model import pulses
from ..model.expressions import Expr
from ..model.inputs import Inputs
from ..model.model import Model, instants_in


class FlowPlan(NamedTuple):
    continuous: list[int]  # the reactions that may be fast
    reacting: list[int]  # the counts that those change
    orders: dict[int, float]  # of the species whose turnover limits a step
    flows: bool  # whether anything changes between jumps
    prompt_changes: np.ndarray  # what each reaction changes as it fires
    floors: list[float]  # for each ruled variable, the size below which its error is judged absolutely
    watched: list[Expr]  # the conditions whose changes are found within a step
    instants: list[Expr]
    cuts: np.ndarray

    @classmethod
    def of(cls, model: Model, given: Inputs, method: str, last_time: float) -> "FlowPlan":
        channels, noisy = model.channels, method in ("hybrid", "langevin")
        continuous = [j for j, channel in enumerate(channels) if noisy and channel.delay is None and channel.changes]
        reacting = sorted({i for j in continuous for i in channels[j].changes} - set(model.ruled("species")))
        read_by_rules = {i: 1.0 for rule in model.rules.values() for i in rule.indices("species")}
        orders = {
            i: order
            for i, order in (read_by_rules | model.orders).items()
            if any(i in channels[j].changes for j in continuous)
        }
        prompt = model.changes.copy()
        for row, channel in zip(prompt, channels, strict=True):
            row[list(channel.late)] -= np.array(list(channel.late.values()), np.int64)
        starts = [np.abs((given.species if kind == "species" else given.parameters)[i]) for kind, i in model.rules]
        floors = [1e-3 * float(start[0] or 1e-3) if len(start) == 1 else 1e-9 for start in starts]
        smooth = lambda c: (
            (c.reads & set(model.rules) or c in model.curved) and not set(c.indices("species")) & set(reacting)
        )
        laws, (x, p) = pulses.timed_laws(model), ([np.array([v[0] for v in each]) for each in given])
        with np.errstate(all="ignore"):
            cuts = np.append(pulses.cuts(model, x, p, 0.0, last_time), np.inf)
        flows, watched = bool(continuous or model.rules or model.timed), list(filter(smooth, model.conditions))
        return cls(
            continuous, reacting, orders, flows, prompt, floors, watched, instants_in([*model.conditions, *laws]), cuts
        )
