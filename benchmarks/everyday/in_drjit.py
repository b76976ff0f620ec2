"""Three of the trials in Dr.Jit's dialect, on its LLVM backend with one thread. Importing this needs Dr.Jit."""

import math

import drjit as dr
from drjit.llvm import PCG32, Bool, Float64, UInt32

if not dr.has_backend(dr.JitBackend.LLVM):
    raise ImportError("Dr.Jit found no LLVM; DRJIT_LIBLLVM_PATH names the library")
if dr.detail.llvm_version()[0] <= 15:
    raise ImportError("Dr.Jit aborts the process on LLVM 15; DRJIT_LIBLLVM_PATH can name a newer one")
dr.set_thread_count(1)


def _exponential(rng):
    return -dr.log(1 - rng.next_float64())


@dr.syntax
def asian_call(n, s0, strike, r, sigma, steps):
    rng, s, total, k = PCG32(n), Float64(s0), Float64(0), UInt32(0)
    while k < steps:
        s *= dr.exp((r - 0.5 * sigma**2) / steps + sigma / math.sqrt(steps) * rng.next_float64_normal())
        total += s
        k += 1
    return (math.exp(-r) * dr.maximum(total / steps - strike, 0)).numpy()


@dr.syntax
def queue_wait(n, customers):
    rng, wait, total, k = PCG32(n), Float64(0), Float64(0), UInt32(0)
    while k < customers:
        wait = dr.maximum(0, wait + 0.8 * _exponential(rng) - _exponential(rng))
        total += wait
        k += 1
    return (total / customers).numpy()


@dr.syntax
def insurer_ruin(n, capital, premium, horizon):
    rng, t, claims, ruined = PCG32(n), Float64(0), Float64(0), Bool(False)
    while (t <= horizon) & ~ruined:
        t += 0.5 * _exponential(rng)
        claims += dr.exp(0.8 * rng.next_float64_normal())
        ruined = (t <= horizon) & (capital + premium * t - claims < 0)
    return ruined.numpy()
