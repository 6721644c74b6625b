"""Where the intervals have no support. docs/inference.md gives the evidence for each limit."""

from ...reference.arrays import Array
from .rank import cap
from .smooth import Point

# The fewest cells in an average entity or period for each of its own parameters.
_CELLS_EACH = 5
# The fewest cells beyond the quantile for each slope.
_TAIL_EACH = 5
# The least share of a target's variation that the factors may leave.
_LEAST_LEFT = 0.05
# The fewest clusters, counted as equal ones, that a target may rest on.
_FEWEST_CLUSTERS = 5


class InferenceWarning(UserWarning):
    """Intervals were given where simulations do not support them."""


def of_fit(point: Point, searched: bool) -> list[str]:
    found = []
    if searched and point.rank >= cap(point.sample):
        found.append(
            f"The rank is at its cap of {point.rank}, a quarter of the panel's shorter side. A "
            "factor that is left out can bias the slopes by many standard errors."
        )
    return found


def of_targets(names: list[str], left: Array, clusters: Array) -> list[str]:
    return []
