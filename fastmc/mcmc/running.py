"""A whole run of any sampler: its warm-ups, then its draws, with a checkpoint between any two stretches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.errors import salvaging
from ..engine.scheduling.progress import Progress
from ..results.chains import Chains
from .job import ChainsJob
from .recording import Recording
from .request import Request
from .sampler import Sampler
from .state import State, Tuning
from .warmup import Course, Warmup

_WORK = "chains"


def sample(request: Request, job: ChainsJob, state: State, tuning: Tuning, warmups: Sequence[Warmup]) -> Chains:
    """A continued run has the tuning of the earlier one."""
    run, recording, checkpoint = request.run, Recording(job, request), request.run.checkpoint
    began, steps = request.earlier._span[1] if request.earlier else 0, request.n_draws * request.thin
    saved = (checkpoint and checkpoint.recall(_WORK)) or {"stage": 0, "course": None, "recorded": None}
    planned = [warmup.steps for warmup in warmups]

    def keep(stage: int, course: Course | None = None) -> None:
        if checkpoint is not None:
            course = course and replace(course, levels=[*course.levels], lengths=course.lengths and [*course.lengths])
            work: dict[str, Any] = {"stage": stage, "course": course, "recorded": recording.so_far()}
            work |= {"state": sampler.state, "tuning": sampler.tuning, "done": sampler.done}
            checkpoint.note(_WORK, lambda: work)
            checkpoint.write_if_due()

    with (
        Progress(run.progress, None if None in planned else sum(filter(None, planned)) + steps, "step") as bar,
        salvaging(run.seed, lambda: recording.chains() if recording.filled else None),
    ):
        start = saved.get("state", state), saved.get("tuning", request.ending.tuning if request.ending else tuning)
        sampler = Sampler(run, *start, saved.get("done", began), lambda done: bar.show(done - began))
        for stage, warmup in enumerate(warmups):
            if stage >= saved["stage"] and warmup.steps != 0:
                with sampler.session(warmup.job) as session, np.errstate(all="ignore"):
                    for course in warmup.windows(
                        sampler, session, saved["course"] if stage == saved["stage"] else None
                    ):
                        keep(stage, course)
        recording.begin(sampler, saved["recorded"])
        bar.expect(recording.began - began + steps)
        for _ in recording.stretches(sampler):
            keep(len(warmups))
    return recording.chains()
