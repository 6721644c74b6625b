"""Newton polishing: interior-point steps until the certificate passes.

Only the convex certificate accepts an answer, so a failure here costs time and nothing else.
"""

import numpy as np

from ...reference.solving.monitor import Monitor
from ...reference.solving.scaling import Scaling
from ...reference.solving.zeros import report_with_zeros
from .interior import Interior
from .mehrotra import step

# Give up after this many steps, or when this many in a row have not halved the gap.
_MOST_STEPS, _PATIENCE = 100, 12
# Once the products are small enough, this many more steps may work on feasibility. The first
# few insist on exact zeros.
_LATE_STEPS, _BOLD_STEPS = 14, 7
# Rounds of refinement for each linear solve, when care is needed.
_ROUNDS = 8
# Where multiplier and slack vanish together, a bold cut to exact zeros spoils the gap.
# These gentler ones are then tried in turn.
_GENTLE_CUTS = (1e-2, 1e-4, 1e-6, 0.0)


def polish(
    point: Interior, scaling: Scaling, monitor: Monitor, most_rank: int, careful: bool
) -> None:
    """Step from `point` until the monitor is done, progress stops, or the rank is too high."""
    totals: list[float] = []
    late, stop = 0, point.rank > most_rank
    while monitor.remaining > 0 and not stop:
        assert monitor.best is not None
        objective = monitor.best.primal.robust_objective / scaling.objective_unit
        wanted = monitor.tol * objective * point.problem.n_observed
        try:
            # Going far below what is wanted only ruins the Newton matrix's conditioning.
            with np.errstate(all="raise", under="ignore"):
                point = step(point, _ROUNDS if careful or late else 0, wanted / 5 / 3**late)
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        monitor.iterations += 1
        totals.append(point.total)
        late += point.total < wanted
        stalled = len(totals) > _PATIENCE and totals[-1] > totals[-_PATIENCE] / 2
        stop = stalled or late > _LATE_STEPS or len(totals) == _MOST_STEPS or point.rank > most_rank
        due = point.total < 1.5 * wanted or len(totals) % 5 == 0 or monitor.remaining == 0
        if due or stop or late > _BOLD_STEPS:
            cuts = [1.0, *_GENTLE_CUTS] if late > _BOLD_STEPS else [1.0]
            residuals = point.infeasibility()
            report_with_zeros(point.rough(), cuts, scaling, monitor, "polish", residuals)
