"""The benchmarks: how each method scales, and the table of speed targets."""

import os
import platform
import time
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from tqdm import tqdm

from ...oracle.prove import prove
from ...oracle.solve import METHODS, solve_quietly
from ...reference.problem import Problem, program_of
from ...reference.solving.memory import capacity
from ..sources.designs import design, stock_panel
from .timing import Caps, Timing, measure

# The gap that every method must certify in the scaling runs. The paper's ADMM rarely goes lower.
SCALING_TOL = 1e-6
BASE: dict[str, Any] = {"n": 20, "T": 16, "p": 4, "rank": 1, "missing": 0.0}
AXES: dict[str, tuple[float, ...]] = {
    "n": (10, 20, 40, 160, 640, 2560),
    "T": (8, 16, 32, 128, 512, 2048),
    "p": (4, 16, 64, 256, 1024, 4096),
    "rank": (1, 2, 4, 8),
    "missing": (0.0, 0.2, 0.4, 0.6),
}
SIZES = ("n", "T", "p")


def machine() -> dict[str, Any]:
    """What a reader needs to compare these figures with their own."""
    names = ("latentqr", "numpy", "scipy", "cvxpy", "clarabel", "scs")
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "cores": os.cpu_count(),
        "memory_gib": round(capacity() / 2**30, 1),
        "versions": {"python": platform.python_version(), **{n: version(n) for n in names}},
    }


def noise_level(n: int, periods: int, share: float = 1.0) -> float:
    """‖U‖₂/N for median signs on a random `share` of the cells."""
    return 0.5 * (np.sqrt(n) + np.sqrt(periods)) / (n * periods * np.sqrt(share))


def _factor_model(n: int, T: int, p: int, rank: int, missing: float) -> dict[str, Any]:
    """Design 1's covariates and errors around `rank` random factors."""
    sample, rng = design(1, n=n, T=T, p=p, missing=missing), np.random.default_rng(1)
    y = sample.y - sample.pi + 2 * rng.standard_normal((n, rank)) @ rng.standard_normal((rank, T))
    nu1 = 0.5 * np.sqrt(2 * np.log(p) / (n * T * (1 - missing)))
    return {"y": y, "x": sample.x, "nu1": nu1, "nu2": 0.9 * noise_level(n, T, 1 - missing)}


def scaling(caps: Caps, axes: dict[str, tuple[float, ...]] = AXES) -> dict[str, Any]:
    """Run every method while each of n, T, p, the rank and the missing share grows."""
    cells = [(axis, method, value) for axis in axes for method in METHODS for value in axes[axis]]
    runs, stopped = [], set()
    for axis, method, value in tqdm(cells, desc="bench", unit="run", mininterval=2):
        if (axis, method) in stopped:
            timing = Timing("not run: a smaller size passed the cap")
        else:
            arguments = partial(_factor_model, **{**BASE, axis: value})
            timing = measure(arguments, method, SCALING_TOL, caps)
        if axis in SIZES and timing.status.startswith("over"):
            stopped.add((axis, method))
        runs.append({"axis": axis, "value": value, "method": method, **asdict(timing)})
    slopes = {a: {m: _slope(runs, a, m) for m in METHODS} for a in axes if a != "missing"}
    settings = {"tol": SCALING_TOL, "base": BASE, "caps": asdict(caps)}
    return {"machine": machine(), "settings": settings, "runs": runs, "slopes": slopes}


def certified(runs: list[dict[str, Any]], axis: str, method: str) -> list[dict[str, Any]]:
    wanted = (axis, method, "certified")
    return [run for run in runs if (run["axis"], run["method"], run["status"]) == wanted]


def _slope(runs: list[dict[str, Any]], axis: str, method: str) -> float | None:
    """The least-squares slope of log time on log size."""
    points = np.log([(run["value"], run["seconds"]) for run in certified(runs, axis, method)])
    return float(np.polyfit(points[:, 0], points[:, 1], 1)[0]) if len(points) > 1 else None


def _design_one(n: int, p: int, nu1: float | None = None) -> dict[str, Any]:
    sample = design(1, n=n, T=n, p=p)
    return {"y": sample.y, "x": sample.x, "nu1": nu1 or 0.5 / n, "nu2": noise_level(n, n)}


def _pivotal() -> dict[str, Any]:
    """Design 1 at 100×100×30 with the pivotal penalties, which are chosen before the clock runs."""
    from ...panel.tuning.pivotal import pivotal_penalties

    arrays = _design_one(100, 30)
    nu1, nu2 = pivotal_penalties(program_of(Problem(**arrays)), centre=False)
    return {**arrays, "nu1": nu1, "nu2": nu2}


def _stocks(n: int, missing: float = 0.0, effects: str | None = None) -> dict[str, Any]:
    sample = stock_panel(n)
    y = np.where(np.random.default_rng(1).random(sample.y.shape) < missing, np.nan, sample.y)
    nu2 = 1e-4 * noise_level(n, 228, 1 - missing) / noise_level(1306, 228)
    return {"y": y, "x": sample.x, "nu1": 10**-2.5, "nu2": nu2, "effects": effects}


# Each row: its problem, its yardstick (a peer, "svd" or an earlier row), and its target.
TARGETS: dict[str, tuple[partial[dict[str, Any]], str, float]] = {
    "50x50x50": (partial(_design_one, 50, 50), "plain-clarabel", 500),
    "100x100x30": (partial(_design_one, 100, 30), "plain-scs", 250),
    "100x100x30, pivotal": (partial(_pivotal), "plain-scs", 100),
    "300x300x30": (partial(_design_one, 300, 30), "svd", 150),
    "1306x228x24": (partial(_stocks, 1306), "svd", 200),
    "1306x228x24, 30% missing": (partial(_stocks, 1306, 0.3), "svd", 200),
    "The same, two-way effects": (
        partial(_stocks, 1306, 0.3, "both"),
        "1306x228x24, 30% missing",
        2.5,
    ),
    "13060x228x24": (partial(_stocks, 13060), "1306x228x24", 15),
    "50x50x10000": (partial(_design_one, 50, 10_000, 0.045), "50x50x50", 30),
}


def proof_time(repeats: int, n: int = 100, p: int = 30, target: float = 2.0) -> dict[str, Any]:
    """The median seconds of `prove`, given an answer and its dual, against a target in seconds."""
    problem, times = Problem(**_design_one(n, p)), []
    found = solve_quietly(problem)
    for _ in range(repeats):
        started = time.perf_counter()
        gap = prove(problem, found.theta, found.pi, found.dual).gap
        times.append(time.perf_counter() - started)
    seconds = float(np.median(times))
    facts = {"seconds": seconds, "gap": gap, "target": target, "met": seconds <= target}
    return {"problem": f"{n}x{n}x{p}, exact proof", **facts}


def targets(caps: Caps, rows: dict[str, Any] = TARGETS) -> dict[str, Any]:
    """Time the default method to a certified 1e-8, as a ratio to each row's yardstick."""
    results: dict[str, dict[str, Any]] = {}
    for name, (arguments, yardstick, target) in tqdm(rows.items(), desc="bench", unit="row"):
        ours, peer, ratio = measure(arguments, "admm", 1e-8, caps), None, None
        if yardstick.startswith("plain"):
            peer = measure(arguments, yardstick, 1e-8, Caps(caps.seconds, caps.gib, repeats=1))
            other = caps.seconds if peer.status == "over time" else peer.seconds
        else:
            other = (
                ours.svd_seconds if yardstick == "svd" else results[yardstick]["ours"]["seconds"]
            )
        if ours.status == "certified" and ours.seconds and other:
            ratio = other / ours.seconds if peer else ours.seconds / other
        results[name] = {
            "problem": name,
            "yardstick": yardstick,
            "target": target,
            "ratio": ratio,
            "met": ratio is not None and (ratio >= target if peer else ratio <= target),
            "ours": asdict(ours),
            "peer": peer and asdict(peer),
        }
    return {"machine": machine(), "settings": asdict(caps), "rows": list(results.values())}
