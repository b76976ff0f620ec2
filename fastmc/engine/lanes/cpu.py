"""What the CPU that Numba compiles for can do."""

import platform
from functools import cache

import numba
from llvmlite import binding


@cache
def cpu_features() -> str:
    """Of the CPU that Numba compiles for."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return features if numba.config.ENABLE_AVX else features.replace("+avx", "-avx")


@cache
def vector_width() -> int:
    """How many doubles fit in a vector register."""
    enabled = cpu_features().split(",")
    return 8 if "+avx512f" in enabled else 4 if "+avx" in enabled else 2


@cache
def has_fma() -> bool:
    """Whether one instruction multiplies and adds. Only old or emulated x86 CPUs have none."""
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return not is_x86 or {"+fma", "+avx"} <= set(cpu_features().split(","))
