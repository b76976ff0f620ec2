"""Pictures of results. This is imported on first use, because Matplotlib is slow to load."""

from collections.abc import Sequence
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


def _panels(ax: Any, rows: int, columns: int, **options: Any) -> np.ndarray:
    if ax is None:
        size = (6.4, 4.8) if rows * columns == 1 else (max(2.4 * columns, 6.4), max(1.9 * rows, 3))
        return plt.figure(figsize=size, layout="constrained").subplots(rows, columns, squeeze=False, **options)
    if np.size(ax) != rows * columns:
        raise ValueError(
            f"ax must be {rows} × {columns} axes, not {np.size(ax)}; or pick one parameter, as in chains[0].plot(ax)"
        )
    return np.reshape(ax, (rows, columns))


def trace(draws: np.ndarray, labels: tuple[str, ...], ax: Any) -> Any:
    ax = axes(ax) if ax is not None or len(labels) == 1 else None
    steps = np.arange(0, draws.shape[1], draws.shape[1] // 2000 + 1)
    shared = np.ndim(ax) == 0 and ax is not None
    panels = [ax] * len(labels) if shared else list(_panels(ax, len(labels), 1, sharex=True).flat)
    for k, (panel, label) in enumerate(zip(panels, labels, strict=True)):
        for c, chain in enumerate(draws[:4, steps, k]):
            name = (label if c == 0 else None) if shared and len(labels) > 1 else f"chain {c}"
            panel.plot(
                steps, chain, color=colour(k if shared and len(labels) > 1 else c), linewidth=0.5, alpha=0.8, label=name
            )
        panel.set_ylabel("value" if shared and len(labels) > 1 else label)
    panels[-1].set_xlabel("draw")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    return ax if shared else np.array(panels)


def marginal(draws: np.ndarray, labels: tuple[str, ...], ax: Any) -> Any:
    columns = len(labels) if ax is not None else min(len(labels), 3)
    panels = _panels(ax, -(-len(labels) // columns), columns).ravel()
    for k, label in enumerate(labels):
        histogram(draws[..., k].ravel(), panels[k], None, None, label)
    for spare in panels[len(labels) :]:
        spare.remove()
    return panels[: len(labels)] if len(labels) > 1 else panels[0]


def pairs(draws: np.ndarray, labels: tuple[str, ...], ax: Any) -> Any:
    if not 2 <= len(labels) <= 12:
        raise ValueError(f"a plot of pairs needs from 2 to 12 parameters, not {len(labels)}")
    points = draws.reshape(-1, len(labels))
    panels = _panels(ax, len(labels) - 1, len(labels) - 1, sharex="col", sharey="row")
    points = points[:: len(points) // 4000 + 1]
    for (i, j), panel in np.ndenumerate(panels):
        panel.set_visible(j <= i)
        panel.plot(points[:, j], points[:, i + 1], ".", color=colour(0), markersize=2, alpha=0.3)
        panel.set(xlabel=labels[j] * (i == len(labels) - 2), ylabel=labels[i + 1] * (j == 0))
    return panels if panels.size > 1 else panels[0, 0]


def levels(table: Sequence[Any], ax: Any, level: float) -> Any:
    from scipy.special import ndtri

    ax, steps = axes(ax), [row.steps for row in table[1:]]
    sizes, sds = (np.array([abs(np.ravel(getattr(row, name))[0]) for row in table[1:]]) for name in ("mean", "sd"))
    errors = -ndtri((1 - checks.level(level)) / 2) * sds / np.sqrt([row.n for row in table[1:]])
    ax.errorbar(steps, sizes, errors, marker="o", color=colour(0), capsize=3, label="size of its mean")
    ax.plot(steps, sds, "s--", color=colour(1), label="standard deviation")
    ax.set_xscale("log", base=2)
    ax.set(
        xlabel="steps", ylabel="change from half as many steps", yscale="log" if sds.any() or sizes.any() else "linear"
    )
    ax.legend()
    return ax
