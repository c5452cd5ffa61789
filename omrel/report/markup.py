"""The page's building blocks. Every text that goes in is escaped here."""

import base64
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from omrel.report.protocol import Draw
from omrel.results import cell

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1060px; margin: 1.5em auto;
  padding: 0 1em; overflow-wrap: anywhere; print-color-adjust: exact }
h1 { font-size: 1.5em; margin: 0 }
h2 { font-size: 1.2em; margin: 1.6em 0 .3em; border-bottom: 2px solid #1f6fb2 }
p { margin: .35em 0; max-width: 50em } footer { margin-top: 2em; color: #555; font-size: .9em }
.grid { display: grid; gap: 1em; margin: 1em 0;
  grid-template-columns: repeat(auto-fill, minmax(min(var(--least), 100%), 1fr)) }
.answers { --least: 300px } .plots { --least: 400px }
.answer { background: #f3f5f7; border-left: 5px solid #1f6fb2; padding: .7em 1em }
.answer h3, figcaption, caption { font-size: 1em; font-weight: 600; color: #555; margin: 0 }
.answer strong { font-size: 1.45em }
.met { border-color: #1e8449 } .doubtful { border-color: #d98200 } .missed { border-color: #c0392b }
figure { margin: 0 } img { width: 100% }
/* A shadow at the right edge shows while there is more to scroll to. */
.table { max-height: 32em; overflow: auto; margin: 1em 0; background:
  linear-gradient(to left, #fff 50%, #fff0) right / 30px 100% no-repeat local,
  linear-gradient(to left, #0005, #0000) right / 12px 100% no-repeat scroll }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
caption { text-align: left } tr.short td { color: #c0392b; font-weight: 600 }
th { position: sticky; top: 0; background: #f3f5f7; vertical-align: bottom; overflow-wrap: normal }
th, td { text-align: right; padding: .2em .6em; border-bottom: 1px solid #e3e6e8 }
td, .figure { white-space: nowrap } .text { text-align: left }
td.text { white-space: normal; overflow-wrap: normal }
td.long { overflow-wrap: anywhere; min-width: 9em }
@media (max-width: 600px) { table { font-size: .85em } th, td { padding: .2em .35em } }
@page { margin: 16mm }
@media print {
  body { font-size: 9.5pt; margin: 0; padding: 0; max-width: none }
  .answers { --least: 50mm } .plots { --least: 75mm }
  .table { max-height: none; overflow: visible; background: none } th { position: static }
  figure, p, .table, tr, .answer { break-inside: avoid } h2, h2 + p, caption { break-after: avoid }
}
"""
_LONG_WORD = 16  # beyond this, a name may break anywhere so that the table stays narrow


def document(title: str, parts: Iterable[str], footer: str) -> str:
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style></head>
<body><h1>{escape(title)}</h1>
{chr(10).join(parts)}
<footer>{escape(footer)}</footer></body></html>
"""


def section(title: str, text: str, *parts: str) -> str:
    """Give nothing, if no part has anything to show."""
    return f"<h2>{escape(title)}</h2><p>{escape(text)}</p>{''.join(parts)}" if any(parts) else ""


def grid(kind: str, items: Iterable[str]) -> str:
    inside = "".join(items)
    return f'<div class="grid {kind}">{inside}</div>' if inside else ""


def answer(question: str, reply: str, details: Iterable[str], style: str = "") -> str:
    lines = "".join(f"<p>{_unbroken(line)}</p>" for line in details)
    head = f"<h3>{escape(question)}</h3><strong>{escape(reply)}</strong>"
    return f'<div class="answer {style}">{head}{lines}</div>'


def _unbroken(text: str) -> str:
    """No line ends in the middle of "β = 3"."""
    return re.sub(r"(β|pf) [=≥] \S+", r'<span class="figure">\g<0></span>', escape(text))


def table(
    caption: str,
    columns: Mapping[str, Iterable[Any]],
    *,
    texts: Sequence[str] = (),
    is_short: Iterable[bool] = (),
) -> str:
    """A column with nothing in it is left out.

    The first column and those in `texts` go to the left. Rows that fall short are red.
    """
    cells = {title: list(map(cell, values)) for title, values in columns.items()}
    cells = {title: each for title, each in cells.items() if set(each) - {"", "-"}}
    if not cells:
        return ""
    is_text = [at == 0 or title in texts for at, title in enumerate(cells)]
    short = set(np.flatnonzero(list(is_short)).tolist())
    body = "".join(
        ('<tr class="short">' if at in short else "<tr>") + _cells("td", row, is_text) + "</tr>"
        for at, row in enumerate(zip(*cells.values(), strict=True))
    )
    return (
        f'<div class="table" tabindex="0"><table><caption>{escape(caption)}</caption><thead><tr>'
        f"{_cells('th', cells, is_text)}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def _cells(tag: str, texts: Iterable[str], is_text: Sequence[bool]) -> str:
    def style(text: str) -> str:
        is_long = any(len(word) > _LONG_WORD for word in text.split())
        return ' class="text long"' if is_long else ' class="text"'

    return "".join(
        f"<{tag}{style(text) if is_left else ''}>{escape(text)}</{tag}>"
        for text, is_left in zip(texts, is_text, strict=True)
    )


def figure(title: str, draw: Draw) -> str:
    import matplotlib
    from matplotlib.figure import Figure  # pyplot would keep the figure and pick a GUI.

    image = io.BytesIO()
    with matplotlib.rc_context({"text.usetex": False}):  # TeX would read names as commands
        # It is small enough that its labels can still be read at the width of a phone.
        canvas = Figure(figsize=(5.0, 3.6), layout="constrained")
        draw(canvas.subplots())
        canvas.savefig(image, format="png", dpi=180, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    title = escape(title)
    return f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>'
