"""Pictures of results. This is imported on first use, because Matplotlib is slow to load."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ..engine import checks

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def axes(ax: Any, **options: Any) -> Any:
    return plt.figure(layout="constrained").add_subplot(**options) if ax is None else ax


def estimate(result: Any, ax: Any, level: float) -> Any:
    ax = axes(ax)
    values, (low, high) = np.ravel(result.value), map(np.ravel, result.interval(level))
    ax.errorbar(range(len(values)), values, [values - low, high - values], fmt="o", capsize=3, color=colour(0))
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.set(xlabel="component", ylabel=f"estimate, with its {level:.0%} interval")
    return ax


def ensemble(result: Any, ax: Any, n_paths: int, overlay: Any) -> Any:
    times, stored = result.times, result._outcome.values is not None
    _, mean, sd = result._moments()
    if overlay is not None and (overlay := checks.numeric("overlay", overlay)).shape != mean.shape:
        raise ValueError(f"overlay must have the shape of one path, {mean.shape}, not {overlay.shape}")
    low, high = result.quantile([0.05, 0.95]) if stored else (mean - sd, mean + sd)
    mean, low, high = (np.reshape(array, (len(times), -1)) for array in (mean, low, high))
    ax, several = axes(ax), mean.shape[1] > 1
    marker, style = "o" if len(times) == 1 else None, "default" if result._kind == "f" else "steps-post"
    for k in range(mean.shape[1]):
        label = (result.names[k] if result.names else f"component {k}") if several else "mean"
        if stored and n_paths:
            shown = result.values[:n_paths].reshape(-1, *mean.shape)[:, :, k]
            ax.plot(times, shown.T, color=colour(k), linewidth=0.6, alpha=0.5, drawstyle=style)
        ax.fill_between(times, low[:, k], high[:, k], color=colour(k), alpha=0.2, linewidth=0)
        ax.plot(times, mean[:, k], color=colour(k), linewidth=2, marker=marker, label=label)
    ax.fill_between(
        [], [], [], color="grey" if several else colour(0), alpha=0.2, label="middle 90%" if stored else "± 1 sd"
    )
    if overlay is not None:
        ax.plot(times, overlay.reshape(mean.shape), "k--", linewidth=1)[0].set_label("deterministic")
    ax.set(xlabel="time", ylabel=result._label)
    if mean.shape[1] <= 12:
        ax.legend()
    return ax


def in_space(result: Any, ax: Any, n_paths: int) -> Any:
    paths = result.values[:n_paths]
    dim = paths.shape[2]
    ax = axes(ax, projection="3d" if dim == 3 else None)
    for k, path in enumerate(paths):
        ax.plot(*path.T, color=colour(k), linewidth=0.7)
    ax.plot(*paths[:, 0].T, "ko", label="start")
    ax.plot(*paths[:, -1].T, "kx", label="end")
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz"[:dim], result.names or "xyz", strict=False)})
    ax.set_aspect("equal")
    ax.legend()
    return ax


def histogram(values: np.ndarray, ax: Any, density: Any, bins: Any, label: str) -> Any:
    ax, columns = axes(ax), np.asarray(values, float).reshape(len(values), -1).T
    low, high = columns.min(), columns.max()
    inner = np.quantile(columns, [0.001, 0.01, 0.99, 0.999])
    if high - low > 4 * (inner[2] - inner[1]) > 0:  # far outliers would squeeze the rest into one bar
        low, high = inner[[0, 3]] if inner[3] - inner[0] < 4 * (inner[2] - inner[1]) else inner[1:3]
    whole = bool((columns == np.rint(columns)).all())
    if bins is None and whole and high - low < 400:
        edges = np.arange(np.floor(low) - 0.5, high + 1)
    else:
        edges = np.histogram_bin_edges(
            columns, min(int(columns.shape[1] ** 0.5) + 1, 80) if bins is None else bins, (low, high)
        )
    for k, column in enumerate(columns):
        heights = np.histogram(column, edges)[0] / len(column) / np.diff(edges)
        ax.stairs(
            heights,
            edges,
            fill=True,
            alpha=0.6,
            color=colour(k),
            label=f"component {k}" if len(columns) > 1 else "simulated",
        )
    if density is not None:
        function = getattr(density, "pmf", getattr(density, "pdf", density))
        x = (
            np.unique(np.rint(np.linspace(low, high, 400))).astype(int)
            if whole
            else np.linspace(edges[0], edges[-1], 400)
        )
        exact = function(x) if function is not density else [function(point) for point in x.tolist()]
        ax.plot(x, exact, "o" if whole and len(x) < 40 else "-", color="black", label="exact")
    ax.set(xlabel=label, ylabel="probability" if whole else "density")
    if density is not None or len(columns) > 1:
        ax.legend()
    return ax
