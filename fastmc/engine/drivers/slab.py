"""The driver for points that each have inputs of their own, and need no stream each.

Slab b takes the streams of paths 64b … 64b + 63, and deals its points to them in turn.
"""

from collections.abc import Sequence

import numpy as np

from .. import memory
from ..lanes import jit
from ..lanes.graph import Value
from ..lanes.program import LANES, run
from .block import MODEL, Block, start_paths
from .driver import Driver, Handles


@jit.kernel
def _drive(handles: Handles, slab: int, steps: int, stride: int, state_at: int, inputs_at: int, out_at: int) -> None:
    start_paths(handles.key_at, state_at, slab * LANES, LANES)
    run(handles.program, (state_at, inputs_at, out_at, 0), LANES, steps, (stride, LANES, LANES))


class Slab(Driver):
    def __init__(self, block: Block, outputs: Sequence[Value], seed: int) -> None:
        super().__init__(block.program(outputs), seed, block.graph.control)

    def __call__(self, slab: int, inputs: np.ndarray) -> np.ndarray:
        """The inputs and the outputs have a column for each point."""
        count = inputs.shape[1]
        steps = -(-count // LANES)
        stride = steps * LANES + 8  # a power of two would put a point's entries in one cache set
        padded, out = (memory.aligned((rows, stride), float) for rows in (len(inputs), self.program.n_outputs))
        padded[:, :count], padded[:, count:] = inputs, inputs[:, -1:]
        _owner, (state_at,) = memory.carved(MODEL * LANES)
        _drive(self.handles, slab, steps, stride, state_at, padded.ctypes.data, out.ctypes.data)
        return out[:, :count]
