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
from .scripts import SCRIPTS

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

This page is for choosing a tool. Each comparison is another way's time over fastmc's, so above 1 fastmc is the faster.

| If your work is | Expect |
| --- | --- |
| A script in plain Python | The largest gain for arithmetic and loops, and less for sets, heaps and dicts |
| A model that you could compile with Numba | A few times a plain loop, and least where paths are short or very uneven |
| A standard method | About the speed of a kernel tuned to your one model |
| One path, or a run of a millisecond | No gain |

## Unchanged scripts

These use only the standard library, and are in `benchmarks/scripts.py`. {scripts_summary}

{scripts}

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

The SSA peers get the SIR model with a constant population in its laws, which makes it mass action, their fastest form.
QuantEcon has no way to skip recording each step.

{costs}

The gain from all cores is each one's time on one thread over its time on all. The tuned kernel then gets an equal
share in each thread, and its results are not joined. Compiling is the first call in a new process, with fastmc's own
loops cached on disk and the model's not. Memory is that of the whole process. The last column has both compiled with
`NUMBA_CPU_NAME=haswell` and `NUMBA_CPU_FEATURES=+avx,+avx2,+fma`.

## Other cases

{others}

## Sampling

{families}

## Starting, clusters, samplers and precision

{notes}

The vegas package runs in batch mode, with the quicker of 10,000 and 40,000 points a round. Each NUTS makes 1,000 draws
of each chain with its default settings, on one core, with its warm-up and without its compiling, and is judged by its
least bulk effective sample size. nutpie is measured where it and PyMC are installed; PyMC may need an older Numba.

{own_costs}

## Where fastmc loses

{losses}

Every call checks its arguments and prepares its model before the first step, and starts its threads afresh. That shows
in runs of a few milliseconds, such as the normal draws above, and a second core does not shorten it. Every trial of
`mc.simulate` starts a stream of its own, which shows in trials of two or three draws.

## Method

`python -m benchmarks`, run in a clone after `pip install -e ".[bench]"`, writes this page. The contenders of a case
take turns in one run, each result is checked, and each time is the shortest of its rounds. Python and PyPy run the
scripts in processes of their own, straight after fastmc. Ratios that involve several
cores or two sizes are the median of the rounds' ratios. Times are for one thread unless they say otherwise, and include
all of a public call but compiling. On a shared machine they vary by 20% or more between runs.

{machine}

Peers that are absent are skipped, and so are the published models unless `FASTMC_TEST_DATA` names their folder.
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


def comparisons(runs):
    rows = [
        [
            TITLES.get(name, name),
            f"{figure(run['ns']['fastmc'])} per {run['unit']}",
            "; ".join(f"{rival}: {figure(ratio)}" for rival, ratio in rivals(run).items()),
        ]
        for name, run in runs.items()
    ]
    return table(["Case", "fastmc, ns", "Others' time, over fastmc's"], rows)


def losses(runs, avx2, notes):
    gains = [(TITLES.get(name, name), *each) for name, run in runs.items() for each in rivals(run).items()]
    gains += [(f"{TITLES[name]}, with AVX2 only", "plain loop", gain) for name, gain in avx2.items()]
    return [f"- {name}, to {rival}" for name, rival, gain in [*gains, *notes] if gain < 0.995]


def mean_gain(runs, rival):
    return statistics.geometric_mean(rivals(run)[rival] for run in runs.values())


def summary(runs, what, rival):
    worst = min(runs, key=lambda name: rivals(runs[name])[rival])
    return (
        f"On {len(runs)} {what} the gain has a geometric mean of\n**{figure(mean_gain(runs, rival))}×** over "
        f"{'the ' * (rival == 'plain loop')}{rival}, and is least on `{worst}`."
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
    own_costs = [cost for entry in entries for cost in entry.get("own costs", [])]
    seven, scripts, everyday, others, families = (
        {name: runs[name] for name in group if name in runs}
        for group in (WORKLOADS, SCRIPTS, EVERYDAY, OTHERS, FAMILIES)
    )
    cpu, described = machine(record)
    headings = ["Workload", "Gain from all cores", "The tuned kernel's", "Compiling, s", "Peak memory, MB"]
    headings += ["Growth at ten times the size", "With AVX2 only, the plain loop's time over fastmc's"]
    cost_rows = [
        [TITLES[name], *map(figure, [*cores[name].values(), *own.values()]), figure(avx2[name]) if avx2 else "no AVX2"]
        for name, own in costs.items()
    ]
    page = PAGE.format(
        machine=described,
        scripts_summary=summary(scripts, "scripts", "Python"),
        scripts=comparisons(scripts),
        summary=summary(everyday, "models", "plain loop"),
        everyday=comparisons(everyday),
        workloads=comparisons(seven),
        costs=table(headings, cost_rows),
        others=comparisons(others),
        families=comparisons(families),
        notes=table(["Case", "Beside", "Its time, over fastmc's"], [[*names, figure(x)] for *names, x in notes]),
        own_costs=table(["Cost", "Figure"], [[name, figure(x)] for name, x in own_costs]),
        losses="\n".join(losses(runs, avx2, notes)) or "Nowhere in this run.",
    )
    (ROOT / "docs" / "performance.md").write_text(page, "utf-8")
    chart(seven)
    over_peers = statistics.geometric_mean(best_peer(run)[0] for run in seven.values())
    rows = [
        [f"{len(scripts)} unchanged scripts", "plain Python", f"**{mean_gain(scripts, 'Python'):.0f}×**"],
        [f"{len(everyday)} everyday models", "a plain Numba loop", f"**{mean_gain(everyday, 'plain loop'):.1f}×**"],
        [f"{len(seven)} standard workloads", "the fastest peer for each", f"**{over_peers:.1f}×**"],
    ]
    headlines = f"These are geometric means, on one thread ({cpu}).\n\n" + table(["On", "Over", "Speed-up"], rows)
    readme = (ROOT / "README.md").read_text("utf-8")
    readme = re.sub(
        r"(?<=<!-- headlines -->\n).*?(?=<!-- end -->)", lambda _: headlines + "\n", readme, flags=re.DOTALL
    )
    (ROOT / "README.md").write_text(readme, "utf-8")
