"""Draws a chart with Plotly, for the pages. Backgrounds and font colours are left to the page's theme."""

import base64
import html
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from plotly.graph_objects import Figure

from eacop.charts.chart import (
    BAND_OPACITY,
    BOX_OPACITY,
    HEAT_COLOURS,
    HEAT_INK,
    Axis,
    Box,
    Chart,
    Heat,
    Histogram,
    Label,
    Line,
    Mark,
    stacked,
    translucent,
)

Spec = dict[str, Any]

# Left to itself, Plotly gives an axis's numbers one exponent, and so writes 2,000 as 0.2e+4.
LINEAR_TICKS: Spec = {
    "tickformat": ".12~g",
    "tickformatstops": [{"dtickrange": [1e3, None], "value": ",.12~g"}],
}
# It does the same on a log axis that is so short that its ticks are evenly spaced, which it calls "L".
_LOG_TICKS: Spec = {
    "exponentformat": "power",
    "minorloglabels": "none",
    "tickformatstops": [{"dtickrange": [None, "L1e300"], "value": ".12~g"}],
}


def plotly_text(text: object) -> str:
    """Escape text for Plotly's names, titles and labels, which render a subset of HTML."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def figure(chart: Chart) -> Figure:
    return Figure(_specification(chart))


def as_json(chart: Chart) -> str:
    """For plotly.js. A `Figure` would spend most of a long report's time on checking its fields."""

    def plain(values: Any) -> object:
        if values.dtype.kind != "f":
            return values.tolist()
        packed = base64.b64encode(values.astype("<f8").tobytes()).decode()
        return {"dtype": "f8", "bdata": packed, "shape": ",".join(map(str, values.shape))}

    return json.dumps(_specification(chart), default=plain, separators=(",", ":"))


def _specification(chart: Chart) -> Spec:
    heat = any(isinstance(mark, Heat) for mark in chart.marks)
    layout = {
        "height": chart.height,
        # The toolbar stands in the right margin, where it covers neither the legend nor the curves.
        "margin": {"l": 8, "r": 32, "t": 8, "b": 8},
        "modebar": {"orientation": "v"},
        "xaxis": _axis(chart.x) | ({"side": "top"} if heat else {}),
        "yaxis": _axis(chart.y) | ({"autorange": "reversed"} if heat else {}),
        "legend": {"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom", "tracegroupgap": 0},
        "showlegend": chart.legend,
        "barmode": "overlay",
        "hoverlabel": {"namelength": -1},
        "annotations": [_annotation(mark) for mark in chart.marks if isinstance(mark, Label)],
    }
    bands = [_band(mark) for mark in chart.marks if isinstance(mark, Line) and mark.band]
    traces = [_trace(mark) for mark in chart.marks if not isinstance(mark, Label)]
    named = set()
    for trace in traces:  # a fit and its data share one entry of the legend
        if trace.get("name") in named:
            trace["showlegend"] = False
        named.add(trace.get("name"))
    return {"data": bands + traces, "layout": layout}


def standalone(chart: Chart) -> Figure:
    """With its title, its remark and a theme, which on a page are the page's to give."""
    title = {"text": plotly_text(chart.title), "subtitle": {"text": plotly_text(chart.remark)}}
    return figure(chart).update_layout(
        title=title | {"yref": "container", "y": 1, "yanchor": "top", "pad": {"t": 24}},
        template="plotly_white",
        margin={"t": 100},
        height=chart.height + 92,
    )


def grid(charts: Sequence[Chart], legend: Sequence[str]) -> Figure:
    """Charts of lines as one figure of two columns. A click in its `legend` acts on all of them."""
    columns, unlisted = min(len(charts), 2), set(map(plotly_text, legend))
    rows, data = -(-len(charts) // columns), []
    layout: Spec = {
        "grid": {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.18, "ygap": 0.34},
        "height": 90 + 340 * rows,
        "template": "plotly_white",
        "margin": {"t": 70},
        "legend": {"tracegroupgap": 0},
        "hoverlabel": {"namelength": -1},
        "annotations": [],
    }
    for i, chart in enumerate(charts):
        own, x, y = _specification(chart), *(f"{axis}{i + 1 if i else ''}" for axis in "xy")
        for trace in own["data"]:
            data.append(trace | {"xaxis": x, "yaxis": y, "showlegend": trace.get("name") in unlisted})
            unlisted.discard(trace.get("name"))
        layout |= {f"{each[0]}axis{each[1:]}": own["layout"][f"{each[0]}axis"] for each in (x, y)}
        remark = plotly_text(chart.remark).replace(". ", ".<br>")
        text = f"<b>{plotly_text(chart.title)}</b>" + (remark and f"<br>{remark}")
        place = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0, "y": 1, "yanchor": "bottom"}
        layout["annotations"].append({"text": text, "align": "left", "showarrow": False} | place)
    return Figure(data, layout)


def _axis(axis: Axis) -> Spec:
    spec: Spec = {
        "title": {"text": plotly_text(axis.title)},
        "visible": not axis.hidden,
        "zeroline": False,
        "automargin": True,
    }
    if axis.log:
        spec |= {"type": "log", "nticks": 8} | _LOG_TICKS
    else:
        spec |= {"type": "linear"} | ({"tickformat": ".0%"} if axis.percent else LINEAR_TICKS)
    if axis.limits:
        spec["range"] = np.log10(axis.limits).tolist() if axis.log else axis.limits
    if axis.ticks:
        spec |= {"tickvals": list(axis.ticks), "ticktext": list(map(str, axis.ticks))}
    if axis.categories:
        names = [plotly_text(stacked(name)).replace("\n", "<br>") for name in axis.categories]
        spec |= {"tickvals": list(range(len(names))), "ticktext": names, "showgrid": False}
    return spec


def _annotation(label: Label) -> Spec:
    return {
        "x": label.x,
        "y": label.y,
        "text": plotly_text(label.text),
        "xanchor": label.align,
        "font": {"size": 14},
        "showarrow": False,
    }


def _band(line: Line) -> Spec:
    assert line.band
    low, high = line.band
    defined = np.isfinite(low) & np.isfinite(high)
    outline = []
    for piece in np.ma.clump_unmasked(np.ma.masked_array(low, ~defined)):
        x, below, above = np.asarray(line.x)[piece], low[piece], high[piece]
        if line.shape == "steps":
            x, below, above = x.repeat(2)[1:], below.repeat(2)[:-1], above.repeat(2)[:-1]
        outline += [[x, below], [x[::-1], above[::-1]], [[np.nan], [np.nan]]]
    x, y = np.hstack([np.empty((2, 0)), *outline])
    return {
        "type": "scatter",
        "x": x,
        "y": y,
        "mode": "none",
        "fill": "toself",
        "fillcolor": translucent(line.style.colour, BAND_OPACITY),
        "legendgroup": plotly_text(line.name),
        "showlegend": False,
        "hoverinfo": "skip",
    }


def _trace(mark: Mark) -> Spec:
    match mark:
        case Line(x, y, name, style, shape, width, _, names):
            hover: Spec = {"hovertemplate": "%{y:.8~g} at %{x:,.10~r}"}
            if names is not None:
                escaped = {each: plotly_text(each) for each in set(names)}
                hover["text"] = np.array([escaped[each] for each in names], dtype=object)
                hover["hovertemplate"] += "<extra>%{text}</extra>"
            return {
                "type": "scatter",
                "x": np.asarray(x),
                "y": np.asarray(y),
                "name": plotly_text(name),
                "mode": {"markers": "lines+markers", "points": "markers"}.get(shape, "lines"),
                "line": {
                    "color": style.colour,
                    "dash": style.dash,
                    "width": width,
                    "shape": "hv" if shape == "steps" else "linear",
                },
                **({"marker": {"size": 3 * width}} if width > 2 else {}),
                "legendgroup": plotly_text(name),
                "showlegend": bool(name),
                **(hover if (name or names is not None) and shape != "rules" else {"hoverinfo": "skip"}),
            }
        case Box(position, values, name, style):
            return {
                "type": "box",
                "x0": position,
                "y": values,
                "name": plotly_text(name),
                "line": {"color": style.colour, "width": 1.5},
                "marker": {"size": 4},
                "fillcolor": translucent(style.colour, BOX_OPACITY),
                "quartilemethod": "inclusive",
                "boxpoints": "all",
                "pointpos": 0,
                "jitter": 0.6,
                "showlegend": False,
                "yhoverformat": ".8~g",
            }
        case Histogram(edges, counts, name, style, below):
            return {
                "type": "bar",
                "x": (edges[1:] + edges[:-1]) / 2,
                "y": counts,
                "base": below,
                "width": np.diff(edges) * 0.94,
                "name": plotly_text(name),
                "marker": {"color": style.colour, "opacity": 0.8},
            }
        case Heat(shades, texts):
            return {
                "type": "heatmap",
                "z": shades,
                "zmin": 0,
                "zmax": 1,
                "text": [[plotly_text(text) for text in row] for row in texts],
                "texttemplate": "%{text}",
                "textfont": {"size": 13, "color": HEAT_INK},
                "colorscale": list(enumerate(HEAT_COLOURS)),
                "showscale": False,
                "showlegend": False,
                "xgap": 2,
                "ygap": 2,
                "hoverinfo": "skip",
            }
    raise TypeError(mark)
