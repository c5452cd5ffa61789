"""One HTML page that holds all it needs: the verdict first, then plots, then tables."""

import base64
import io
from collections.abc import Callable
from functools import partial
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from omrel.drivers.result import Reliability
from omrel.probability.normal import pf_of
from omrel.report import require_matplotlib
from omrel.report.plots import PLOTS
from omrel.results import cell, html_table

_CAPTIONS = {
    "beta": "Each mode's reliability index, against its target",
    "importance": "Which variables drive the risk",
    "history": "The objective and the system's index, by cycle",
    "correlation": "How the modes are correlated",
    "limit_states": "Limit states at nominal values, from the local models near the design",
}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1120px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.5em } h2 { font-size: 1em; margin: 0 0 .4em; color: #555 }
.grid { display: grid; gap: 1.2em; margin: 1.2em 0; align-items: start;
  grid-template-columns: repeat(auto-fit, minmax(min(var(--least), 100%), 1fr)) }
.answers { --least: 270px; align-items: stretch } .plots, .tables { --least: 440px }
.answers section { background: #f3f5f7; border-left: 5px solid #1f6fb2; padding: .8em 1em }
.answers .met { border-color: #1e8449 } .answers .missed { border-color: #c0392b }
.answers strong { font-size: 1.45em } .answers p { margin: .35em 0 0 }
figure { margin: 0 } figcaption { font-weight: 600; color: #555 } img { width: 100% }
.tables div { max-height: 30em; overflow: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th { position: sticky; top: 0; background: #f3f5f7 }
th, td { text-align: right; padding: .2em .7em; border-bottom: 1px solid #e3e6e8 }
th:first-child, td:first-child { text-align: left }
"""


def write_report(result: Reliability, path: str | PathLike[str]) -> None:
    require_matplotlib()
    kinds = [kind for kind in _CAPTIONS if _can_draw(result, kind)]
    plots = result._plots | {_CAPTIONS[kind]: partial(PLOTS[kind], result) for kind in kinds}
    tables = "".join(f"<div>{html_table(table)}</div>" for table in result._tables())
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>Reliability report</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style></head>
<body><h1>Reliability report</h1>
<div class="grid answers">{_verdict(result)}{_cost(result)}{_risk(result)}</div>
<div class="grid plots">{"".join(_figure(title, draw) for title, draw in plots.items())}</div>
<div class="grid tables">{tables}</div></body></html>
"""
    Path(path).write_text(page, encoding="utf-8")


def _can_draw(result: Reliability, kind: str) -> bool:
    if kind == "history":
        return bool(result.history)
    if kind == "limit_states":
        return result._neighbourhood is not None
    return not np.isnan(result.beta).all() and (kind != "correlation" or len(result.modes) > 1)


def _answer(question: str, answer: str, details: list[str], style: str = "") -> str:
    lines = "".join(f"<p>{escape(line)}</p>" for line in details)
    head = f"<h2>{question}</h2><strong>{escape(answer)}</strong>"
    return f'<section class="{style}">{head}{lines}</section>'


def _verdict(result: Reliability) -> str:
    details = [result.message]
    if not np.isnan(result.beta_system):
        details.append(
            f"{result._system_line()}; pf ≈ {pf_of(result.beta_system):.3g} to first order."
        )
    if result.success and not result.sampling_runs:
        details.append("These indices have not been checked by sampling.")
    answer, style = ("Yes", "met") if result.success else ("No", "missed")
    return _answer("Did the design meet its targets?", answer, details, style)


def _cost(result: Reliability) -> str:
    details = [result._cost_line() + "."]
    if result.history:
        details.insert(0, f"It began at {cell(result.history[0]['objective'])}.")
    answer = f"{result._objective_name} = {cell(result.objective)}"
    return _answer("What did that cost?", answer, details)


def _risk(result: Reliability) -> str:
    shares, question = np.nan_to_num(result.system_importance), "What drives the risk?"
    if not shares.any():
        return _answer(question, "Not known", ["No mode has a design point."])
    leaders = [i for i in np.argsort(-shares)[:4].tolist() if shares[i] > 0]
    named = [f"{result.variables[i]} ({shares[i]:.0%})" for i in leaders]
    weakest = [f"{result.modes[i]} (β = {result.beta[i]:.3f})" for i in np.argsort(result.beta)[:3]]
    details = [f"Then {', '.join(named[1:])}."] if named[1:] else []
    return _answer(question, named[0], [*details, f"Weakest modes: {', '.join(weakest)}."])


def _figure(title: str, draw: Callable[[Any], object]) -> str:
    from matplotlib.figure import Figure  # not pyplot, which would keep the figure and pick a GUI

    figure, image = Figure(figsize=(6.2, 4.2), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    title = escape(title)
    return f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>'
