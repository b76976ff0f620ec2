"""From an LLVM function to machine code, which is kept in a bounded cache on disk.

A file holds a checksum and an object file, under a name that covers the graph, the CPU and every version involved. The
cache is only ever a short cut: a file that cannot be read, written or verified is compiled instead.
"""

import hashlib
import os
import platform
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
from llvmlite import binding, ir

from .. import limits
from ..forking import cached_property
from ..internals import compiler_lock
from .cpu import cpu_features

CACHE_BYTES = 2**26
_POLL = 0.1  # seconds
# Where code and constants can be laid side by side, an instruction reads a constant directly, and takes no register.
_NEAR = sys.platform == "linux" and platform.machine() == "x86_64"
_FEW_PASSES = "sroa sccp sroa aggressive_dce simplify_cfg loop_rotate".split()
_NAME, _SUFFIX = "program", ".code"


@cache
def last_edit() -> str:
    """A mark that changes whenever fastmc's own source does."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(repr([(s.st_mtime_ns, s.st_size) for s in map(os.stat, files)]).encode()).hexdigest()[:12]


def _cpu() -> str:
    return binding.get_host_cpu_name() if numba.config.CPU_NAME is None else numba.config.CPU_NAME


def _target(level: int = 2) -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    if _NEAR:
        return target.create_target_machine(_cpu(), cpu_features(), level, "pic", "small", jit=True)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(_cpu(), cpu_features(), level, relocation, "jitdefault", jit=True)


def folder() -> Path | None:
    """Where programs are kept, or None if FASTMC_CACHE_DIR is empty or there is no home."""
    if (chosen := os.environ.get("FASTMC_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(base, "fastmc")
    with suppress(RuntimeError):
        return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "fastmc"
    return None


def _read(file: Path) -> bytes | None:
    with suppress(OSError):
        stored = file.read_bytes()
        if stored[:32] == hashlib.sha256(file.name.encode() + stored[32:]).digest():
            with suppress(OSError):
                os.utime(file)  # the least recently used files go first
            return stored[32:]
    return None


def _write(file: Path, code: bytes) -> None:
    with suppress(OSError):
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(_SUFFIX, dir=file.parent)
        try:
            with os.fdopen(handle, "wb") as opened:
                opened.write(hashlib.sha256(file.name.encode() + code).digest() + code)
            os.replace(draft, file)
        except OSError:
            os.remove(draft)
        _trim(file.parent)


def _trim(place: Path) -> None:
    files = [(entry.stat(), entry.path) for entry in os.scandir(place) if entry.name.endswith(_SUFFIX)]
    total = 0
    for status, path in sorted(files, key=lambda pair: -pair[0].st_mtime_ns):
        total += status.st_size
        if total > CACHE_BYTES:
            os.remove(path)


def _interruptibly(emit: Callable[[binding.ModuleRef], bytes], module: binding.ModuleRef) -> bytes:
    """Python sees no Ctrl-C while it is inside LLVM, so the main thread only waits. The work then ends unheeded.

    Unlike the thread of `tracing.apart`, this one is joined at exit, since LLVM must not be torn down under it.
    """
    if threading.current_thread() is not threading.main_thread():
        return emit(module)
    pool = ThreadPoolExecutor(1)
    try:
        with limits.roomy_stacks():
            future = pool.submit(emit, module)
    except RuntimeError:  # no thread can start, as when Python is exiting
        return emit(module)
    pool.shutdown(wait=False)
    while not wait([future], _POLL).done:
        pass
    return future.result()


def _optimise(module: binding.ModuleRef, target: binding.TargetMachine, fully: bool) -> None:
    if not hasattr(binding.create_new_module_pass_manager(), "add_sroa_pass"):
        passes, recipe = binding.create_module_pass_manager(), binding.create_pass_manager_builder()  # llvmlite 0.44
        target.add_analysis_passes(passes)
        recipe.opt_level, recipe.disable_unroll_loops = 2 if fully else 1, True
        recipe.populate(passes)
        passes.run(module)
        return
    options = binding.create_pipeline_tuning_options(2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    builder = binding.create_pass_builder(target, options)
    passes = builder.getModulePassManager() if fully else binding.create_new_module_pass_manager()
    for name in () if fully else _FEW_PASSES:
        getattr(passes, f"add_{name}_pass")()
    passes.run(module, builder)


class Code:
    """A C function at `address`, which lives as long as this object. `key` names all that `write` depends on.

    `level` is how hard LLVM tries to choose good instructions, from 0 to 3. Code that `chases_addresses` gets all
    its usual passes, which find the loads and tests that are repeated.
    """

    def __init__(
        self,
        key: str,
        signature: ir.FunctionType,
        write: Callable[[ir.Function], None],
        level: int,
        chases_addresses: bool = False,
    ) -> None:
        self._signature, self._write, self._chases_addresses = signature, write, chases_addresses
        context = key, last_edit(), llvmlite.__version__, binding.get_process_triple(), _cpu(), cpu_features()
        place = folder()
        file = place and place / (hashlib.sha256(repr(context).encode()).hexdigest()[:40] + _SUFFIX)
        code = file and _read(file)
        if code is None:
            with compiler_lock:
                target = _target(level)
                code = _interruptibly(target.emit_object, self._module(target))
            if file is not None:
                _write(file, code)
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target(), use_lmm=_NEAR or None)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(_NAME)

    def _module(self, target: binding.TargetMachine) -> binding.ModuleRef:
        """The graph is already free of repeated, dead and invariant work, so few of LLVM's passes have any to do."""
        written = ir.Module()
        written.triple, written.data_layout = binding.get_process_triple(), str(target.target_data)
        self._write(ir.Function(written, self._signature, _NAME))
        # The loader does not count its own table of library functions. This makes it reserve a page that has room.
        ir.GlobalVariable(written, ir.IntType(64), "room").initializer = ir.IntType(64)(1)
        module = binding.parse_assembly(str(written))
        module.verify()
        _optimise(module, target, self._chases_addresses)
        return module

    @cached_property
    def assembly(self) -> str:
        with compiler_lock:
            target = _target()
            return str(target.emit_assembly(self._module(target)))
