"""The report: one page that needs no other file."""

from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment
from matplotlib.figure import Figure

from ..estimate import Estimate
from ..inference.slopes import Slopes
from ..results import Fits, estimates
from . import diagnostics, plots
from .figures import shortened, svg
from .words import model_in_words

_MOST_DROPPED, _MOST_OUTSIDE, _LONGEST_LABEL = 20, 5, 80


def proof_files(tau: float) -> tuple[str, str]:
    return f"problem-{tau!r}.json", f"answer-{tau!r}.json"


def report(fits: Fits, slopes: Slopes | str | None = None) -> str:
    """`slopes` may be the reason why there are none."""
    each = estimates(fits)
    panel, found = each[0].panel, slopes if isinstance(slopes, Slopes) else None
    skipped = {"path": fits[0].path is None, "missing": panel.used.all()}
    skipped |= dict.fromkeys(("factors", "latent"), not any(fit.rank for fit in fits))
    images = {
        name: _image(plot(each)) for name, plot in plots.PLOTS.items() if not skipped.get(name)
    }
    if found is not None:
        images["slopes"] = _image(plots.slopes(found.table()))
    template = (files("latentqr.panel.report") / "report.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True)
    environment.filters["label"] = lambda label: shortened(label, _LONGEST_LABEL)
    return environment.from_string(template).render(
        panel=panel,
        model=model_in_words(each),
        slopes=found,
        why=slopes if isinstance(slopes, str) else None,
        fits=fits,
        files=[proof_files(fit.tau) for fit in fits],
        images=images,
        outside=_furthest_outside(each),
        dropped=diagnostics.dropped_cells(panel, _MOST_DROPPED),
    )


def _image(figure: Figure) -> dict[str, Any]:
    return {"code": b64encode(svg(figure)).decode(), "wide": figure.get_figwidth() > 7}


def _furthest_outside(fits: Sequence[Estimate]) -> list[dict[str, Any]]:
    """The entities, and then the periods, whose shares are the hardest to put down to chance."""
    found = []
    for by in ("entity", "time"):
        rows = [
            {"tau": fit.tau, "kind": frame.index.name, "label": label, **row}
            for fit in fits
            for frame in [diagnostics.shares_below(fit, by).query("outside")]
            for label, row in frame.nlargest(_MOST_OUTSIDE, "surprise").to_dict("index").items()
        ]
        found += sorted(rows, key=lambda row: -row["surprise"])[:_MOST_OUTSIDE]
    return found
