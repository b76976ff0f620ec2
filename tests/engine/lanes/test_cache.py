"""The cache of compiled programs on disk."""

import numpy as np

from fastmc.engine.lanes import machine
from fastmc.engine.lanes.graph import Graph
from fastmc.engine.lanes.program import Program

from ...helpers import run_script

SCRIPT = """
    import fastmc as mc
    from numba.core import event
    trial = lambda rng, n: sum(rng.normal() for _ in range(n))
    with event.install_recorder("numba:compile") as kernels:
        from fastmc.engine.lanes import machine
        written, write = [], machine._write
        machine._write = lambda *args: (written.append(1), write(*args))
        print(mc.simulate(trial, 100, args=40, rng=1).mean().value, len(written), len(kernels.buffer))
"""


def test_a_second_process_compiles_nothing_and_survives_damage(tmp_path):
    run = lambda: run_script(SCRIPT, FASTMC_CACHE_DIR=str(tmp_path)).split()
    first, second = run(), run()
    assert int(first[1]) > 0 and second == [first[0], "0", "0"]
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert run()[:2] == first[:2]


def test_it_is_bounded_and_optional(tmp_path, monkeypatch):
    def power(n):
        graph = Graph()
        return Program(graph, [graph.input(0) * 1.000123 + n]).map(np.zeros((1, 1))).item()

    monkeypatch.setenv("FASTMC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine, "CACHE_BYTES", 5000)
    assert [power(n) for n in range(12)] == list(range(12))
    assert 0 < sum(file.stat().st_size for file in tmp_path.iterdir()) <= 5000
    monkeypatch.setenv("FASTMC_CACHE_DIR", str(next(tmp_path.iterdir()) / "not a folder"))
    assert power(99) == 99


def test_ctrl_c_does_not_wait_for_llvm():
    script = """
import _thread, os, threading
from llvmlite import binding
import fastmc as mc

mc.simulate(lambda rng: rng.random(), 8)
def emit_for_ever(*_):
    _thread.interrupt_main()
    threading.Event().wait()
binding.TargetMachine.emit_object = emit_for_ever
try:
    mc.simulate(lambda rng: rng.random() ** 3.25 - rng.normal() / 7, 8)
except KeyboardInterrupt:
    print("interrupted", flush=True)
os._exit(0)
"""
    assert run_script(script, FASTMC_CACHE_DIR="").strip() == "interrupted"
