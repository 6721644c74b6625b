"""The default method: ADMM steps, and polishing whenever it promises to finish sooner."""

from dataclasses import replace

import numpy as np

from ..reference.iterate import Iterate
from ..reference.proof.judge import Finding
from ..reference.proof.primal import evaluate
from ..reference.solving.monitor import Monitor
from ..reference.solving.scaling import Scaling
from ..reference.solving.zeros import Rough, report_with_zeros
from .polish import costs
from .polish.interior import cold_start, warm_start
from .polish.run import polish
from .splitting import Splitting
from .subset import solve_on

# Polishing may begin at this gap, or after this many ADMM steps whatever the gap.
_HANDOVER_GAP, _HANDOVER_STEPS = 0.1, 50
# It starts this many times further from the optimum than ADMM is, for room to take long steps.
_STEP_BACK = 10
# In scaled units, a value below this is set to zero if the certificate allows it.
_NOISE = 1e-6
# At first, it holds the directions where ‖G‖ is within this share of its limit.
_MARGIN = 0.01
# A run this cheap is always worth trying at full rank, where it is a convex method.
_CHEAP = 1e5


def solve_fast(monitor: Monitor, start: Iterate | None, polishing: bool = True) -> None:
    """Solve the monitor's problem on all its columns, and report to the monitor."""
    scaling = Scaling(monitor.problem)
    _try_perfect_fit(scaling, monitor)
    first = Iterate.zero(scaling.problem) if start is None else scaling.from_user(start)
    admm = Splitting(scaling.problem, first)
    handover = Handover(scaling, monitor)
    while monitor.remaining > 0:
        count = min(monitor.remaining, max(10, admm.count // 5))
        admm.run(count)
        monitor.iterations += count
        latest = monitor.check(scaling.to_user(admm.answer), "admm", admm.residuals)
        if monitor.done and _has_noise(admm.answer, latest, scaling):
            rough = Rough.of(admm.answer)
            report_with_zeros(rough, [_NOISE], scaling, monitor, "admm", admm.residuals)
        if polishing and monitor.remaining > 0:
            handover.consider(admm, latest)


def _has_noise(answer: Iterate, found: Finding, scaling: Scaling) -> bool:
    """Whether ADMM reached the tolerance while some value was still on its way to zero."""
    spectrum = found.primal.spectrum[: found.primal.rank] / scaling.unit
    sizes = np.concatenate([np.abs(answer.theta[scaling.free.size :]), spectrum])
    return bool(np.any((sizes > 0) & (sizes < _NOISE)))


def _try_perfect_fit(scaling: Scaling, monitor: Monitor) -> None:
    """Check the answers that cost nothing: the free columns' fit, and at ν2 = 0, Π = the rest."""
    problem, point = monitor.problem, scaling.offset
    free_fit = evaluate(problem, point.theta, point.pi, point.effects, monitor.judge.negligible)
    bound = np.inf if problem.bound is None else problem.bound
    if problem.nu2 == 0 and np.abs(free_fit.residuals).max() <= bound:
        monitor.check(replace(point, pi=free_fit.residuals), "start")
    elif monitor.judge.is_perfect(free_fit):
        monitor.check(point, "start")


def _solve_around_large_terms(monitor: Monitor) -> None:
    """An intercept of 1e9 has no digits below 1e-7. Hold it, and let the rest make up."""
    best = monitor.best_iterate()
    large = monitor.problem.cells.large_terms(best.theta)
    if monitor.remaining > 0 and large.any():
        solve_on(
            np.flatnonzero(~large), best.theta * large, monitor, monitor.tol / 4, best, solve_fast
        )


class Handover:
    """Decides when to polish, and at what rank. Each failure makes the next try more careful."""

    def __init__(self, scaling: Scaling, monitor: Monitor) -> None:
        self.scaling, self.monitor = scaling, monitor
        self.gaps: list[tuple[int, float]] = []
        self.tries: list[int] = []
        self.tried_cold = False

    def consider(self, admm: Splitting, latest: Finding) -> None:
        """Polish from ADMM's iterate, if that should cost less than ADMM has still to spend."""
        problem, gap = admm.problem, latest.progress
        self.gaps.append((admm.count, min(gap, self.gaps[-1][1]) if self.gaps else gap))
        last_try = self.tries[-1] if self.tries else 0
        if admm.count < 2 * last_try or (gap > _HANDOVER_GAP and admm.count < _HANDOVER_STEPS):
            return
        budget = costs.admm_step(problem) * max(self._steps_ahead(), admm.count - last_try)
        cost = costs.polishing(problem, admm.rank + 1)
        if cost > budget:
            return

        full, most_rank = problem.y.shape[1], costs.affordable_rank(problem, 4 * budget)
        full_cost = costs.polishing(problem, full)
        margin = min(gap, _MARGIN) * 4 ** len(self.tries)
        if full_cost < 1.3 * cost or (self.tries and full_cost < budget):
            margin, most_rank = np.inf, full
        excess = np.clip(_HANDOVER_GAP, gap, _STEP_BACK * gap)
        excess *= latest.primal.robust_objective / self.scaling.objective_unit
        point = warm_start(problem, admm.answer, admm.steps, excess, margin)
        polish(point, self.scaling, self.monitor, most_rank, careful=bool(self.tries))
        self.tries.append(admm.count)
        if not self.tried_cold and full_cost < max(budget, _CHEAP):
            self.tried_cold = True
            polish(cold_start(problem, admm.steps), self.scaling, self.monitor, full, careful=True)
        if len(self.tries) <= 2:
            _solve_around_large_terms(self.monitor)

    def _steps_ahead(self) -> float:
        """ADMM's steps to the tolerance at its recent rate, trusted up to a point."""
        (then, old), (now, new) = self.gaps[max(len(self.gaps) - 3, 0)], self.gaps[-1]
        if not 0 < new < old:
            return 20.0 * now
        return min(np.log(new / self.monitor.tol) / np.log(old / new) * (now - then), 20.0 * now)
