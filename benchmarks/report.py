"""From pytest-benchmark's record of a run to the manual's page."""

import re
import statistics
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from fastmc.engine.lanes import cpu
from fastmc.results.plots import axes, colour

from .cases import CORES, FAMILIES, OTHERS, WORKLOADS
from .everyday.cases import EVERYDAY

ROOT = Path(__file__).parents[1]
TITLES = dict(
    zip(
        WORKLOADS,
        [
            "Normal draws",
            "Acceptance-rejection",
            "SDE (Euler–Maruyama)",
            "SSA (SIR)",
            "Metropolis-Hastings",
            "Snakes and Ladders",
            "Markov chain",
        ],
        strict=True,
    )
)
OWN = ("fastmc", "tuned", "plain loop", "NumPy twin")
PACKAGES = "numba numpy scipy mkl_random jax diffrax blackjax emcee rebop gillespy2 quantecon libroadrunner distributed"
PACKAGES += " drjit vegas nutpie"
PAGE = """# Performance

`python -m benchmarks`, run in a clone after `pip install -e ".[bench]"`, writes this page. The contenders of a case
take turns in one run, each result is checked, and each time is the shortest of its rounds. Ratios that involve several
cores or two sizes are the median of the rounds' ratios. Times are for one thread unless they say otherwise, and include
all of a public call but compiling. On a shared machine they vary by 20% or more between runs.

{machine}

Peers that are absent are skipped, and so are the published models unless `FASTMC_TEST_DATA` names their folder.

## Everyday models

These are ordinary functions with loops, branches and arrays, in `benchmarks/everyday`. The very same function goes to
fastmc and to a plain Numba loop. Dr.Jit runs three of them, rewritten in its own dialect. {summary}

{everyday}

Lanes take every branch that any of them needs, and wait for one another in short or inner loops,
so the gain is least there.

## The seven workloads

The plain loop is the scalar Numba loop that an experienced user would write. The tuned kernel is hard-wired to its one
model, with a path in each vector lane; it checks nothing and cannot be interrupted. Both are in `benchmarks/baselines`.

![Time relative to fastmc for each workload](performance.png)

{workloads}

{peers}

The SSA peers get the SIR model with a constant population in its laws, which makes it mass action, their fastest form.
QuantEcon has no way to skip recording each step.

On all cores, where the tuned kernel gets an equal share in each thread and its results are not joined:

{cores}

{costs}

Compiling is the first call in a new process, with fastmc's own loops cached on disk and the model's not. Memory is
that of the whole process. The last column has both compiled with `NUMBA_CPU_NAME=haswell` and
`NUMBA_CPU_FEATURES=+avx,+avx2,+fma`.

## Other cases

{others}

## Sampling

{families}

## Starting, memory, clusters, precision and gradients

{notes}

The vegas package runs in batch mode, with the quicker of 10,000 and 40,000 points a round. Each NUTS makes 1,000 draws
of each chain with its default settings, on one core, with its warm-up and without its compiling, and is judged by its
least bulk effective sample size. nutpie is measured where it and PyMC are installed; PyMC may need an older Numba.

## Where fastmc loses or misses a target

{losses}

Every call checks its arguments and prepares its model before the first step, and starts its threads afresh. That shows
in runs of a few milliseconds, such as the normal draws above, and a second core does not shorten it. Every trial of
`mc.simulate` starts a stream of its own, which shows in trials of two or three draws.
"""


def figure(x):
    return f"{x:,.0f}" if x >= 100 else f"{x:.3g}" if x >= 10 else f"{x:#.2g}" if x < 1 else f"{x:.2f}"


def table(headings, rows):
    return "\n".join("| " + " | ".join(cells) + " |" for cells in [headings, ["---"] * len(headings), *rows])


def rivals(run):
    return {name: time / run["ns"]["fastmc"] for name, time in run["ns"].items() if name != "fastmc"}


def best_peer(run):
    return min(
        ((ratio, name) for name, ratio in rivals(run).items() if name not in OWN), default=(float("nan"), "none")
    )


def comparisons(runs, titles):
    rows = []
    for name, run in runs.items():
        others = "; ".join(
            f"{rival}: {figure(ratio)}"
            for rival, ratio in rivals(run).items()
            if name not in WORKLOADS or rival not in OWN
        )
        rows.append(
            [
                titles.get(name, name),
                *[f"{figure(run['ns']['fastmc'])} a {run['unit']}"] * (name not in WORKLOADS),
                others,
            ]
        )
    return table(["Case", *["fastmc, ns"] * (not titles), "Others' time, over fastmc's"], rows)


def losses(runs, cores, avx2, notes):
    for name, run in runs.items():
        for rival, ratio in rivals(run).items():
            limit = run["limits"].get(rival)
            if ratio < 1 or (limit and 1 / ratio > limit):
                target = (
                    f" The target is {limit:.3g}, which is {'met' if 1 / ratio <= limit else 'missed'}."
                    if limit
                    else ""
                )
                yield f"- {TITLES.get(name, name)}: {figure(1 / ratio)} times the time of {rival}.{target}"
        if avx2.get(name, 1) < 1:
            yield f"- {TITLES[name]}: {figure(1 / avx2[name])} times the time of the plain loop, with AVX2 only."
        if name in cores and (share := cores[name]["gain"] / cores[name]["tuned gain"]) < 0.9:
            yield f"- {TITLES[name]}: {share:.0%} of the tuned kernel's gain from all cores. The target is 90%."
    yield from (
        f"- {name}: {figure(value)}. The target is {target:.3g}."
        for name, value, target in notes
        if target and value > target
    )


def summary(everyday):
    gains = {name: rivals(run)["plain loop"] for name, run in everyday.items()}
    worst = min(gains, key=gains.get)
    return (
        f"On {len(gains)} everyday models the speed-up over the plain loop has a geometric mean of\n"
        f"**{statistics.geometric_mean(gains.values()):.1f}×**, and is {gains[worst]:.1f}× at worst (`{worst}`)."
    )


def chart(runs):
    ax = axes(None)
    for k, (label, hatch) in enumerate({"tuned": "", "plain loop": "//", "fastest peer": ".."}.items()):
        ratios = [rivals(run).get(label) or best_peer(run)[0] for run in runs.values()]
        places = [row + 0.27 * (k - 1) for row in range(len(runs))]
        ax.barh(places, ratios, 0.27, color=colour(k), hatch=hatch, edgecolor="white", label=label)
    ax.axvline(1, color="black", linewidth=1, label="fastmc")
    ax.set(xscale="log", xlabel="time, relative to fastmc (further right is slower)", xlim=(0.5, None))
    ax.set_yticks(range(len(runs)), [TITLES[name] for name in runs])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.invert_yaxis()
    ax.legend()
    ax.figure.savefig(ROOT / "docs" / "performance.png")


def machine(record):
    versions = []
    for package in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    info = record["machine_info"]
    machine = f"{info['cpu'].get('brand_raw', info['machine'])}, {CORES} cores, {64 * cpu.vector_width()}-bit vectors"
    return machine, f"Machine: {machine}. Python {info['python_version']}, {', '.join(versions)}."


def write(record):
    entries = [entry["extra_info"] for entry in record["benchmarks"]]
    runs = {entry["name"]: entry for entry in entries if "ns" in entry}
    costs, cores = ({entry["name"]: entry[key] for entry in entries if key in entry} for key in ("costs", "cores"))
    avx2 = next((entry["avx2"] for entry in entries if "avx2" in entry), {})
    notes = [note for entry in entries for note in entry.get("notes", [])]
    seven, everyday, others, families = (
        {name: runs[name] for name in group if name in runs} for group in (WORKLOADS, EVERYDAY, OTHERS, FAMILIES)
    )
    cpu, described = machine(record)
    page = PAGE.format(
        machine=described,
        summary=summary(everyday),
        everyday=comparisons(everyday, {}),
        workloads=table(
            ["Workload", "ns for each", *OWN],
            [[TITLES[name], run["unit"], *(figure(run["ns"][who]) for who in OWN)] for name, run in seven.items()],
        ),
        cores=table(
            ["Workload", "fastmc, ns", "Time over tuned", "Gain over one thread: fastmc", "tuned"],
            [[TITLES[name], *map(figure, entry.values())] for name, entry in cores.items()],
        ),
        peers=comparisons(seven, TITLES),
        costs=table(
            [
                "Workload",
                "Compiling, s",
                "Peak memory, MB",
                "Time at ten times the size",
                "AVX2 only: plain loop over fastmc",
            ],
            [
                [TITLES[name], *map(figure, entry.values()), figure(avx2[name]) if avx2 else "no AVX2"]
                for name, entry in costs.items()
            ],
        ),
        others=comparisons(others, {}),
        families=comparisons(families, {}),
        notes=table(["Measure", "Ratio"], [[name, figure(value)] for name, value, _ in notes]),
        losses="\n".join(losses(runs, cores, avx2, notes)) or "Nowhere in this run.",
    )
    (ROOT / "docs" / "performance.md").write_text(page, "utf-8")
    chart(seven)
    rows = [
        [TITLES[name], f"{rivals(run)['plain loop']:.1f}×", "{:.1f}× {}".format(*best_peer(run))]
        for name, run in seven.items()
    ]
    headlines = f"Measured on one thread ({cpu}).\n{summary(everyday)} On seven standard workloads:\n\n" + table(
        ["Workload", "Over a plain Numba loop", "Over the fastest peer"], rows
    )
    readme = (ROOT / "README.md").read_text("utf-8")
    readme = re.sub(
        r"(?<=<!-- headlines -->\n).*?(?=<!-- end -->)", lambda _: headlines + "\n", readme, flags=re.DOTALL
    )
    (ROOT / "README.md").write_text(readme, "utf-8")
