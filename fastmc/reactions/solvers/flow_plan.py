"""What is continuous in a run, worked out once from the model."""

from typing import NamedTuple

import numpy as np

from ..model import pulses, switches
from ..model.expressions import COMPARISONS, Expr, Leaf
from ..model.inputs import Inputs
from ..model.model import Model, instants_in


class FlowPlan(NamedTuple):
    continuous: list[int]  # the reactions that may be fast
    reacting: list[int]  # the counts that those change
    orders: dict[int, float]  # of the species whose turnover limits a step
    flows: bool  # whether anything changes between jumps
    prompt_changes: np.ndarray  # what each reaction changes as it fires
    floors: list[float]  # for each ruled variable, the size below which its error is judged absolutely
    fed: list[bool]  # for each rule, whether the noise of a fast reaction can reach it
    watched: list[Expr]  # the switches whose changes are found within a step
    n_abrupt: int  # of those, which come before the turns
    thresholds: list[Expr]  # the comparisons of counts that fast reactions change
    instants: list[Expr]
    cuts: np.ndarray

    @property
    def regrowth(self) -> float:
        """Of the length that is proposed for a step, when jumps cut it short. Reactions may then turn fast again."""
        return 1.05 if self.thresholds else 1.0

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
        laws, ruled = [*[c.law for c in channels], *model.rules.values()], set(model.rules)
        stepping = {("species", i) for i in range(len(model.species))}
        stepping |= {("parameter", j) for j in (*model.assigned, *given.varied)}
        *abrupt, turns = switches.Switches.of(model.conditions, laws, ruled, ruled, stepping)
        noisy_counts = {("species", i) for j in continuous for i in channels[j].changes}
        thresholds = [
            node
            for node in switches.within([*model.conditions, *laws] if reacting else [])
            if node.op in COMPARISONS and node.reads & noisy_counts
        ]
        x, p = [np.array([v[0] for v in each]) for each in given]
        with np.errstate(all="ignore"):
            cuts = np.append(pulses.cuts(model, x, p, 0.0, last_time), np.inf)
        return cls(
            continuous,
            reacting,
            orders,
            bool(continuous or model.rules or model.timed),
            prompt,
            floors,
            _fed(model, noisy_counts),
            [*abrupt[0], *abrupt[1], *turns],
            sum(map(len, abrupt)),
            thresholds,
            instants_in([*model.conditions, *[law for law in laws if law.timed]]),
            cuts,
        )


def _fed(model: Model, sources: set[Leaf]) -> list[bool]:
    reached = set(sources)
    while more := {variable for variable, rule in model.rules.items() if rule.reads & reached} - reached:
        reached |= more
    return [variable in reached for variable in model.rules]
