"""Maps of one value for each area."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from shrinkage_lessons._core.inputs import as_numbers, choose, listing, row_labels
from shrinkage_lessons._core.labels import match
from shrinkage_lessons.fit import Fit
from shrinkage_lessons.plots._style import axes, plain


def choropleth(
    fit: Fit | pd.Series,
    shapes: Any,
    *,
    column: str = "estimate",
    on: str | None = None,
    limits: tuple[float, float] | None = None,
    label: str = "Value",
    cmap: str = "viridis",
    colorbar: bool = True,
    highlight: Sequence[Hashable] = (),
    ax: Axes | None = None,
) -> Axes:
    """Colour a map by one value for each area. Shapes with no value are hatched.

    It shows a Series, or a ``column`` of a fit's table. ``shapes`` is a GeoDataFrame,
    or what ``datasets.shapes`` gives, labelled by its index or by the column ``on``.
    ``limits`` are the ends of the colour scale. By default a fit's ``direct``,
    ``estimate`` and ``pooled`` share one scale, so that maps before and after can be
    compared.
    """
    if isinstance(fit, pd.Series):
        values = scale = pd.Series(as_numbers(fit, fit.index, fit.name), fit.index)
    elif isinstance(fit, Fit):
        choose("column", column, fit.table.columns.tolist())
        values, shared = fit.table[column], ["direct", "estimate", "pooled"]
        scale = pd.concat(fit.table[c] for c in shared) if column in shared else values
    else:
        raise ValueError(f"Expected a Fit or a Series: got {type(fit).__name__}.")
    places = row_labels(shapes, on)
    rows = match(values.index, places, "The column to map")
    named = [highlight] if isinstance(highlight, str) else list(highlight)
    if unknown := [area for area in (*values.index, *named) if area not in places]:
        raise ValueError(
            f"There is no shape for {listing(unknown)}. The shapes are labelled "
            f"{listing(places, 3)}; on= names another column to match by."
        )
    shown = np.where(rows < 0, np.nan, values.to_numpy(float)[rows])
    if not (known := ~np.isnan(shown)).any():
        raise ValueError("Every value is missing, so there is nothing to map.")
    low, high = limits or (scale.min(), scale.max())
    outlines = np.array([_outline(shape) for shape in shapes.geometry], dtype=object)
    ax = axes(ax, height=4.5)

    def draw(rows: Any, **style: Any) -> Any:
        return ax.add_collection(PathCollection(list(outlines[rows]), **style))

    fill = draw(known, array=shown[known], cmap=cmap, clim=(low, high), ec="w", lw=0.4)
    if not known.all():
        draw(~known, fc="white", ec="#888888", lw=0.4, hatch="/////")
    for row in np.flatnonzero(places.isin(named)).tolist():
        draw([row], fc="none", ec="black", lw=1.2)
        box, tag = outlines[row].get_extents(), {"fc": "w", "ec": "none", "pad": 1}
        name, top = plain(places[row]), (box.intervalx.mean(), box.y1)
        ax.annotate(name, top, (0, 4), "data", "offset points", ha="center", bbox=tag)
    if colorbar:
        ends = int(values.min() < low) + 2 * int(values.max() > high)
        extend = ("neither", "min", "max", "both")[ends]
        ax.figure.colorbar(fill, ax=ax, shrink=0.7, label=plain(label), extend=extend)
    ax.autoscale_view()
    in_degrees = getattr(getattr(shapes, "crs", None), "is_geographic", False)
    ax.set_aspect(1 / np.cos(np.radians(np.mean(ax.get_ylim()))) if in_degrees else 1)
    ax.set_axis_off()
    return ax


def _outline(shape: Any) -> Path:
    """A shapely or GeoJSON polygon as a path. A hole must wind against its outside."""
    shape = getattr(shape, "__geo_interface__", shape) or {"type": "MultiPolygon"}
    if "Polygon" not in shape["type"]:
        raise ValueError(f"A map needs polygons, but one shape is a {shape['type']}.")
    parts, paths = shape.get("coordinates", []), []
    for polygon in [parts] if shape["type"] == "Polygon" else parts:
        for k, ring in enumerate(np.array(ring)[:, :2] for ring in polygon):
            clockwise = np.diff(ring[:, 0]) @ (ring[1:, 1] + ring[:-1, 1]) > 0
            paths.append(Path(ring[:: 1 if clockwise == (k > 0) else -1], closed=True))
    return Path.make_compound_path(*paths)
