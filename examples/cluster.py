"""The same run on a Dask cluster and on this machine's threads.

It starts two local workers. For a real cluster, set DASK_SCHEDULER_ADDRESS.
"""

import os

from distributed import Client

import fastmc as mc


def variance(workers):
    paths = mc.solve_sde(
        lambda t, x: 0.0, lambda t, x: t, 0.0, 1.0, dt=0.001, observe=lambda t, x: x * x,
        n_paths=1e6, store=False, rng=1, workers=workers,
    )  # fmt: skip
    return paths.mean()


if __name__ == "__main__":  # the workers import this file
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client() if "DASK_SCHEDULER_ADDRESS" in os.environ else Client(**local) as client:
        remote = variance(client)
    print(f"variance of the integral of t dW: {remote}  exact 0.333333")
    print(f"the same as on threads, bit for bit: {float(remote) == float(variance(None))}")
