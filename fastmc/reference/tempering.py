"""Parallel tempering of one chain, for a stretch of steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..plain_draws.generator import Generator

ACCEPTED, REFUSED, LEVEL, POINT = range(4)  # a replica's columns: its rung's moves and refused swaps, then its own
# From a stretch and a chain's index, it changes the chain's stream, replicas, their renewals, counts, end and records.
Advance = Callable[..., None]


def advancer(job: Any) -> Advance:
    def advance(
        stretch: Any, index: int, stream: Any, replicas: Any, renewed: Any, counts: Any, end: Any, out: Any
    ) -> None:
        rng, (root, centre, betas, scales) = Generator(stream), stretch.tuning
        levels, points = replicas[:, LEVEL], replicas[:, POINT:]
        reference = lambda w: -job.precision / 2 * np.sum(w * w, axis=1)
        for step in range(stretch.done, stretch.done + int(stretch.marks[-1])):
            for _ in centre:
                proposed = points + (scales * [[rng._normal() for _ in betas] for _ in centre]).T
                x = centre + proposed @ root.T
                new = job.log_density.batch(np.full(len(x), index), x.reshape(len(x), *job.space.shape))
                if not new[0] < np.inf:
                    end[:] = 2, step, *x[0]
                    return
                gains = betas * (new - levels) + (1 - betas) * (reference(proposed) - reference(points))
                moves = ([-rng._exponential() for _ in betas] < gains) & (gains < np.inf)
                levels[moves], points[moves] = new[moves], proposed[moves]
                replicas[:, ACCEPTED] += moves
                counts += moves[0], 1
            for k in range(len(betas) - 1):
                chance = np.exp(min((betas[k] - betas[k + 1]) * np.diff(levels - reference(points))[k], 0))
                replicas[k, REFUSED] += 1 - chance
                if k % 2 == step % 2 and rng._uniform() < chance:
                    replicas[[k, k + 1], LEVEL:] = replicas[[k + 1, k], LEVEL:]
                    renewed[[k, k + 1]] = renewed[[k + 1, k]]
            renewed[-1] = 1
            out[stretch.marks == step + 1 - stretch.done] = points[0]
        stream[:] = rng.state

    return advance
