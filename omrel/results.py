"""What every result shares: it is frozen, prints as a table, and turns into plain data."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from omrel.console import legible

Columns = Mapping[str, Iterable[Any]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Subclasses repeat this decorator, add fields, and fill in the two display methods."""

    modes: tuple[str, ...]
    runs: int
    _launch_notice: str = ""  # It says what the model's approximated partials cost beside the runs.

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                frozen = value.copy()
                frozen.flags.writeable = False
                object.__setattr__(self, field.name, frozen)
            elif field.name == "message":  # scripts print it
                object.__setattr__(self, field.name, legible(value))

    def _headline(self) -> str:
        return f"{self.runs} runs"

    def _tables(self) -> Sequence[Columns]:
        return ()

    def to_dict(self) -> dict[str, Any]:
        """The result in a form that JSON or YAML can take.

        Returns
        -------
        dict
            The fields by name, as plain lists, numbers and strings.
        """
        public = (field.name for field in fields(self) if not field.name.startswith("_"))
        return {name: plain(getattr(self, name)) for name in public}

    def _heading(self) -> str:
        return "\n".join(filter(None, [self._headline(), self._launch_notice]))

    def __repr__(self) -> str:
        return "\n\n".join([legible(self._heading()), *map(text_table, self._tables())])

    def _repr_html_(self) -> str:
        headline = html.escape(self._heading()).replace("\n", "<br>")
        return f"<p>{headline}</p>" + "".join(map(html_table, self._tables()))


def plain(value: Any) -> Any:
    """Return `value` with no NumPy type left in it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "NO"
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return "-"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def span(values: np.ndarray) -> Any:
    """Fill a cell with one number, or with the range of several that differ."""
    low, high = values.min(), values.max()
    return f"{low:.4g} to {high:.4g}, mean {values.mean():.4g}" if low < high else low


def text_table(columns: Columns) -> str:
    """Names in the first column go to the left, and all else to the right."""
    cells = [[legible(cell(v)) for v in (title, *values)] for title, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    lines = []
    for name, *rest in zip(*cells, strict=True):
        numbers = (text.rjust(width) for text, width in zip(rest, widths[1:], strict=True))
        lines.append("  ".join([name.ljust(widths[0]), *numbers]).rstrip())
    return "\n".join(lines)


def html_table(columns: Columns) -> str:
    def row(tag: str, values: Iterable[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell(v))}</{tag}>" for v in values) + "</tr>"

    body = "".join(row("td", values) for values in zip(*columns.values(), strict=True))
    return f"<table><thead>{row('th', columns)}</thead><tbody>{body}</tbody></table>"
