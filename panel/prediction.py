"""Predicted quantiles for new covariates at known entities and periods."""

from typing import Any

import numpy as np
import pandas as pd

from ..reference.arrays import Array, as_floats
from .data import Panel
from .reading.frames import numeric, row_labels, with_levels
from .reading.names import find_column


def predict(panel: Panel, theta: Array, pi: Array, exog: Any) -> pd.Series | pd.DataFrame:
    """A series for a frame of rows, or an n×T frame for an (n, T, p) array."""
    slopes = [j for j in range(theta.size) if j != panel.intercept]
    level = 0.0 if panel.intercept is None else theta[panel.intercept]
    if not isinstance(exog, pd.DataFrame | pd.Series):
        x = as_floats(exog, "exog")
        if x.shape not in ((*pi.shape, len(slopes)), (*pi.shape, theta.size)):
            raise ValueError(
                f"exog has shape {x.shape}. Give an array of shape {(*pi.shape, len(slopes))}, or "
                "a frame with an entity and a time for each row."
            )
        explained = x @ theta if x.shape[2] == theta.size else level + x @ theta[slopes]
        return pd.DataFrame(explained + pi, panel.entities, panel.periods)

    data = exog.to_frame() if isinstance(exog, pd.Series) else exog
    axes = panel.entities, panel.periods
    named = all(axis.name in [*data.columns, *data.index.names] for axis in axes)
    labels = row_labels(data, *(axis.name for axis in axes if named))
    rows, columns = (_places(axis, given) for axis, given in zip(axes, labels, strict=True))
    frame = data if panel.recipe is None else panel.recipe(with_levels(data), rows, columns)
    x = numeric(frame[[find_column(panel.names[j], frame.columns) for j in slopes]]).to_numpy()
    return pd.Series(level + x @ theta[slopes] + pi[rows, columns], data.index, name=panel.response)


def _places(known: pd.Index, given: pd.Series) -> np.ndarray:
    places = known.get_indexer(given.astype(object))
    places = np.where(places < 0, known.astype(str).get_indexer(given.astype(str)), places)
    if known.dtype.kind in "iuf":  # periods such as "01" were read as numbers
        places = np.where(
            places < 0, known.get_indexer(pd.to_numeric(given, errors="coerce")), places
        )
    if np.any(places < 0):
        raise ValueError(
            f"{known.name} {str(given.iloc[np.argmin(places)])!r} was not in the fit, so its "
            "latent part is unknown. Predict only for entities and periods that were fitted."
        )
    return places
