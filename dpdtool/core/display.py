"""A result as Python shows it: a short line, or a table in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from textwrap import shorten
from typing import Any

from dpdtool.core.units import Quantity

_LINE_LETTERS, _OPEN_ROWS, _OPEN_RECORDS = 240, 8, 4
_LEFT = 'style="text-align: left; vertical-align: top"'
# Without these, a notebook reads the text between two dollar signs as mathematics.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return f"{value:z.6g}" if isinstance(value, float) else str(value)


def summary_line(values: Mapping[str, Any], warnings: Sequence[str]) -> str:
    """The first single values. Whether it converged and whether it warned are never cut off."""
    shown: list[str] = []
    for key in sorted(values, key=lambda key: key != "converged"):
        if isinstance(values[key], Quantity | int | float | str):
            entry = f"{key}={shorten(_text(values[key]), 50, placeholder='…')}"
            if len(", ".join([*shown, entry])) > _LINE_LETTERS:
                break
            shown.append(entry)
    if more := len(values) - len(shown):
        shown.append(f"and {more} more")
    warned = f"; {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
    return f"<Result: {', '.join(shown)}{warned}>"


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, Mapping | list | tuple | str) and not value)


def _row(cells: Sequence[str], tag: str = "td") -> str:
    return "<tr>" + "".join(f"<{tag} {_LEFT}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _folded(label: str, content: str, is_open: bool = False) -> str:
    return f"<details{' open' * is_open}><summary>{label}</summary>{content}</details>"


def _table(values: Mapping[str, Any]) -> str:
    rows = [_row([escape(str(key)), _cell(value)]) for key, value in values.items() if not _is_empty(value)]
    return f"<table>{''.join(rows)}</table>"


def _records(records: Sequence[Mapping[str, Any]]) -> str:
    """A column for each, as they are few and have many keys."""
    keys = dict.fromkeys(key for record in records for key in record if not _is_empty(record[key]))
    rows = [_row([escape(str(key)), *(_cell(record.get(key)) for record in records)]) for key in keys]
    return f"<table>{''.join(rows)}</table>"


def _cell(value: Any) -> str:
    if _is_empty(value):
        return ""
    if isinstance(value, Mapping):
        return _table(value) if len(value) <= _OPEN_ROWS else _folded(f"{len(value)} entries", _table(value))
    if isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
        # One alone mostly repeats the values above it, and a few are a comparison.
        return _folded(f"{len(value)} in all", _records(value), 1 < len(value) <= _OPEN_RECORDS)
    text = escape(_text(value))
    return f"<pre>{text}</pre>" if "\n" in text else text


def html_table(values: Mapping[str, Any], warnings: Sequence[str], notes: Sequence[str]) -> str:
    parts = [f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings] + [_table(values)]
    if notes:
        parts.append(_folded("Notes", "".join(f"<p>{escape(text)}</p>" for text in notes)))
    return f'<div class="{_NO_MATHEMATICS}">{"".join(parts)}</div>'
