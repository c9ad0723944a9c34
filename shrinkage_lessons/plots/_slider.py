"""Figures with sliders, as Vega-Lite: they need no running Python to move."""

import base64
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from shrinkage_lessons._core import Floats
from shrinkage_lessons._core.inputs import column, listing, numbers
from shrinkage_lessons.plots._style import POOLED, SHRUNK, TRUTH, mark_simulated, plain

MIME_TYPE = "application/vnd.vegalite.v5+json"
_MOST_ROWS = 20_000
_MOST_NAMES = 15
_CROSS = "M-1,-1L1,1M-1,1L1,-1"
_SHAPES = {SHRUNK: "square", TRUTH: _CROSS}
_MARKERS = {SHRUNK: "s", TRUTH: "x"}
# Its width is fixed, since JupyterLab gives "container" no room. Its one layer writes
# each point's name above it, and stacks the names of points that coincide.
_SPEC = Path(__file__).with_suffix(".template")


@dataclass(frozen=True, repr=False)
class _Slider:
    spec: dict[str, Any]
    still: Figure  # the first setting, for a front end without Vega-Lite

    def __repr__(self) -> str:
        return f"[Figure with a slider] {self.spec['description']}"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        self.still.savefig(drawn := io.BytesIO(), format="png", dpi=100)
        png = base64.b64encode(drawn.getvalue()).decode()
        return {MIME_TYPE: self.spec, "image/png": png, "text/plain": repr(self)}


def slider(
    frame: pd.DataFrame,
    *,
    controls: Mapping[str, str],
    x: str,
    lines: Mapping[str, str] | None = None,
    points: Mapping[str, str] | None = None,
    start: Mapping[str, float] | None = None,
    x_label: str,
    y_label: str,
    alt: str,
    log_x: bool = False,
    y_limits: tuple[float, float] | None = None,
    tooltip: str | None = None,
    simulated: bool = False,
) -> Any:
    """Draw a figure that sliders change, in JupyterLab and on the book's static pages.

    Compute every state beforehand: ``frame`` has a row for each setting and each ``x``,
    and the sliders only choose which rows to show. ``controls`` maps each slider's
    column to its label, and ``lines`` and ``points`` map each series' column to its
    colour. ``alt`` says what the figure shows. :doc:`/book/reference/api/notebooks` has
    the rest.
    """
    points, start = points or {}, start or {}
    colours = {**(lines or {}), **points}
    if not colours or not controls:
        raise ValueError("A slider figure needs a control, and some lines or points.")
    if not 0 < len(frame) <= _MOST_ROWS:
        raise ValueError(f"Give from 1 to {_MOST_ROWS:,} rows, not {len(frame):,}.")
    if unknown := set(start) - set(controls):
        raise ValueError(f"start names {listing(unknown)}, which is not a control.")
    # Short field names keep the page small, and keep the caller's out of expressions.
    fields = {name: f"y{i}" for i, name in enumerate(colours)}
    data = pd.DataFrame({"x": numbers(frame, x, frame.index)})
    for name, field in fields.items():
        data[field] = numbers(frame, name, frame.index)
    if tooltip:
        data["name"] = column(frame, tooltip).astype(str).to_numpy()
    params, filters, titles, first_title = [], [], [], []
    at_first = np.ones(len(data), bool)
    for i, (name, label) in enumerate(controls.items()):
        values = numbers(frame, name, frame.index)
        settings, data[f"c{i}"] = np.unique(values, return_inverse=True)
        wanted = start.get(name, settings[len(settings) // 2])
        first = np.abs(settings - wanted).argmin()
        param, position = _control(f"slider{i}", label, settings, int(first))
        shown = [f"{float(_brief(value)):,.10g}" for value in settings]
        params.append(param)
        filters.append({"filter": f"datum.c{i} == {position}"})
        titles.append(f"{json.dumps(label + ' = ')} + {json.dumps(shown)}[{position}]")
        first_title.append(f"{label} = {shown[first]}")
        at_first &= values == settings[first]

    still = Figure(layout="constrained")
    ax, rows = still.subplots(), data[at_first].sort_values("x")
    for name, colour in colours.items():
        line = "--" if colour == POOLED else "-"
        style = _MARKERS.get(colour, "o") if name in points else line
        ax.plot(rows["x"], rows[fields[name]], style, color=colour, label=plain(name))
    scale = "log" if log_x else "linear"
    ax.set(xscale=scale, ylim=y_limits, xlabel=plain(x_label), ylabel=plain(y_label))
    ax.legend()
    ax.set_title(plain("\n".join(first_title)))
    if simulated:
        mark_simulated(still)

    named = tooltip and len(points) == 1 and data["name"].nunique() <= _MOST_NAMES
    heights = data[list(fields.values())].stack()
    ends = y_limits or (heights.min(), heights.max())
    shapes = dict.fromkeys(colours, "stroke")
    shapes |= {name: _SHAPES.get(colour, "circle") for name, colour in points.items()}
    blanks: dict[str, Any] = {
        "alt": alt,
        "title": f"[{', '.join(titles)}]",
        "subtitle": "Simulated data" if simulated else "",
        "table": data.to_csv(index=False, float_format=_brief, lineterminator="\n"),
        "parse": {field: "number" for field in data if field != "name"},
        "domain": [float(_brief(end)) for end in ends],
        "x_padding": 24 if named else 8 if points else 0,
        "y_padding": 0 if y_limits else 24 if named else 8,
        "symbol": f"{json.dumps([*shapes.values()])}[datum.index]",
        "named": list(fields.values())[-1],
    }
    blanks |= {"params": params, "filters": filters, "scale": scale}
    blanks |= {"x_label": x_label, "y_label": y_label}
    blanks |= {"series": list(colours), "colours": list(colours.values())}
    written = {name: json.dumps(value) for name, value in blanks.items()}
    spec = json.loads(Template(_SPEC.read_text("utf-8")).substitute(written))
    layers = [_layer(n, fields[n], colours[n], shapes[n], tooltip) for n in colours]
    return _Slider(spec | {"layer": layers + spec["layer"] * bool(named)}, still)


def _brief(value: Any) -> str:
    return f"{round(value, 12) + 0.0:.4g}"


def _control(name: str, label: str, settings: Floats, first: int) -> tuple[Any, str]:
    """Describe a slider, with the expression for its place among the settings."""
    low = float(_brief(settings[0]))
    step = float(_brief(settings[:2][-1] - settings[0]))
    even = low + step * np.arange(len(settings))
    if step == 0 or not np.allclose(settings, even, rtol=0, atol=1e-6 * step):
        # An HTML slider moves in equal steps, so it can only count uneven settings.
        low, step, label = 1, 1, f"{label}, setting"
    value, high = (float(f"{low + step * k:.12g}") for k in (first, len(settings) - 1))
    bind = {"input": "range", "min": low, "max": high, "step": step}
    param = {"name": name, "value": value, "bind": bind | {"name": f"{label} "}}
    return param, f"round(({name} - {low}) / {step})"


def _layer(name: str, field: str, colour: str, shape: str, tip: Any) -> dict[str, Any]:
    mark: dict[str, Any] = {"type": "line", "strokeWidth": 2.5, "clip": True}
    encoding: dict[str, Any] = {"y": {"field": field}, "color": {"datum": name}}
    if shape != "stroke":
        mark |= {"type": "point", "shape": shape, "filled": shape != _CROSS, "size": 40}
        mark["strokeWidth"] = 1.5 if shape == _CROSS else 0
        if tip:
            encoding["tooltip"] = {"field": "name"}
    elif colour == POOLED:
        mark |= {"strokeDash": [6, 4], "strokeWidth": 1.5}
    return {"mark": mark, "encoding": encoding}
