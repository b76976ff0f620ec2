"""Pictures of chains and boards."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Circle, FancyArrowPatch

from ..results.plots import axes, colour

_LABEL = {"ha": "center", "va": "center"}


def shares(result: Any, ax: Any) -> Any:
    ax, estimate = axes(ax), result.shares()
    low, high = estimate.interval()
    if len(result.times) == 1:
        ax.bar(
            list(map(str, result.states)),
            estimate.value[0],
            yerr=abs(np.vstack([low, high]) - estimate.value),
            color=colour(0),
        )
        ax.set(xlabel="state", ylabel="share of paths")
        return ax
    for k, state in enumerate(result.states):
        ax.fill_between(result.times, low[:, k], high[:, k], color=colour(k), alpha=0.2, linewidth=0)
        ax.plot(
            result.times,
            estimate.value[:, k],
            color=colour(k),
            marker="ox+^svD*"[k] * (len(result.times) < 40),
            label=str(state),
        )
    ax.set(xlabel="step", ylabel="share of paths")
    ax.legend()
    return ax


def graph(matrix: np.ndarray, states: Sequence[Any], ax: Any) -> Any:
    ax, n = axes(ax), len(states)
    places, radius = -np.exp(-2j * np.pi * np.arange(n) / n), min(0.27, 1.6 / n)

    def xy(z: complex) -> tuple[float, float]:
        return z.real, z.imag

    discs = [ax.add_patch(Circle(xy(z), radius, facecolor="#CFE6F5", edgecolor=colour(0), zorder=3)) for z in places]
    for z, state in zip(places, states, strict=True):
        ax.text(*xy(z), str(state), zorder=4, fontsize=9, **_LABEL)
    style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 13, "color": "0.3"}
    for i, j in np.argwhere(matrix):
        a, b = places[i], places[j]
        if i == j:
            (leaves, returns) = (xy(a + a * radius * np.exp(turn * 0.5j)) for turn in (-1, 1))
            label = a * (1 + 2.5 * radius)
            ax.add_patch(FancyArrowPatch(leaves, returns, connectionstyle="arc3,rad=2", shrinkA=0, shrinkB=0, **style))
        else:
            label = a + (b - a) * (0.4 - 0.072j)
            ax.add_patch(
                FancyArrowPatch(
                    xy(a), xy(b), patchA=discs[i], patchB=discs[j], connectionstyle="arc3,rad=0.15", **style
                )
            )
        ax.text(
            *xy(label),
            f"{matrix[i, j]:.3g}",
            fontsize=9,
            bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
            **_LABEL,
        )
    reach = 1.1 + 2.8 * radius
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    return ax


def board(size: int, jumps: Mapping[int, int], ax: Any) -> Any:
    ax, width = axes(ax), math.ceil(math.sqrt(size))
    height = math.ceil(size / width)

    def place(square: int) -> tuple[int, int]:
        row, column = divmod(square - 1, width)
        return (-1, 0) if square == 0 else (width - 1 - column if row % 2 else column, row)

    shade = np.full((height, width), np.nan)
    for square in range(1, size + 1):
        x, y = place(square)
        shade[y, x] = square % 2
        if size <= 400:
            ax.text(x - 0.45, y + 0.45, str(square), ha="left", va="top", fontsize=80 / max(width, 8), color="0.25")
    ax.imshow(shade, origin="lower", cmap="Greys", vmin=-0.3, vmax=6)
    for label, tint, line, bend in (("ladder", colour(0), "-", 0), ("snake", colour(1), "--", 0.3)):
        for a, b in jumps.items():
            if (a < b) == (label == "ladder"):
                style: dict[str, Any] = {
                    "color": tint,
                    "linestyle": line,
                    "linewidth": 2,
                    "connectionstyle": f"arc3,rad={bend}",
                }
                ax.add_patch(
                    FancyArrowPatch(place(a), place(b), arrowstyle="-|>", mutation_scale=14, clip_on=False, **style)
                )
        ax.plot([], [], line, color=tint, label=label)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    ax.set_axis_off()
    return ax
