"""The report as one HTML page, without scripts or anything to fetch."""

import base64
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from dpdtool import __version__
from dpdtool.core.panels import Panel, trajectory_color
from dpdtool.report.entries import Entry, references_of
from dpdtool.report.panels import figure_of
from dpdtool.report.plots import figure_bytes
from dpdtool.report.sections import Section
from dpdtool.report.states import ABOUT_STATES
from dpdtool.report.table import UNSETTLED, Cell, Table, reasons_of, sentence
from dpdtool.report.title import title_of
from dpdtool.report.verdict import Finding, Verdict

# Of a fit to several: its table, its curves, and how many states it had.
States = tuple[list[list[tuple[str, bool]]], list[Panel], int]
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SUBSCRIPTS = {"τs": "τ<sub>s</sub>", "τl": "τ<sub>l</sub>", "τMSD": "τ<sub>MSD</sub>"}
_ABOUT_VERDICT = (
    "A difference is the model's value less the reference's. <em>Within errors</em> means past the "
    "tolerance but under two standard errors, so longer runs would decide. ? marks a value without a "
    "plateau. Only a <em>predicted</em> property tests the model."
)
_ABOUT_TABLE = (
    "Errors and bands are one standard error, and × is the ratio to the reference. A model's value is "
    "<em>predicted</em>, <em>fitted</em> to a target, or <em>set</em> by the run. Friction integrals "
    "(eq. 17) and residence times use the reference's g(r). Equations are those of Izvekov and Rice, "
    "<i>Phys. Chem. Chem. Phys.</i> 17, 10795 (2015)."
)


def _name(entries: list[Entry], number: int) -> str:
    color = trajectory_color(number, len(entries))
    return f'<span class="key" style="background:{color}"></span>{escape(entries[number].label)}'


def _list(items: Iterable[str], tag: str = "ul", kind: str = "") -> str:
    content = "".join(f"<li>{escape(item)}</li>" for item in items)
    return content and f'<{tag} class="{kind}">{content}</{tag}>'


def _status(status: str | None) -> str:
    return f'<span class="{status.split()[0]}">{status}</span>' if status else ""


def _label(text: str) -> str:
    *words, symbol = escape(text).split(" ")
    return " ".join([*words, _SUBSCRIPTS.get(symbol, symbol)])


def _finding(finding: Finding, reference: str) -> str:
    """With the name of a `reference`, there is a column for what each value is compared with."""
    if isinstance(found := finding.comparison, str):
        cells = f'<td class="absent" colspan="{5 if reference else 4}">not compared: {escape(found)}</td>'
    else:
        mark = f'<b class="unsettled" title="{UNSETTLED}">?</b>' if found.unsettled else ""
        cells = (
            f'<td class="{found.outcome.split()[-1]}">{found.outcome}</td><td>{_status(finding.status)}</td>'
            f'<td>{found.difference_text()}{mark}</td><td class="unit">{found.tolerance_text()}</td>'
        )
        cells += f'<td class="unit">{escape(finding.against or reference)}</td>' if reference else ""
    return f'<tr><th scope="row">{_label(finding.label)}</th>{cells}</tr>'


def _verdicts(entries: list[Entry], verdicts: list[Verdict]) -> str:
    names_sources = any(one.against for verdict in verdicts for one in verdict.findings)
    reference = entries[0].label if names_sources else ""
    standards = " and ".join(one.label for one in references_of(entries))
    columns = ["outcome", "kind", "difference", "tolerance", *["against"] * names_sources]
    heads = "".join(f'<th scope="col">{one}</th>' for one in columns)
    parts = [
        f"<h3>{_name(entries, number)}</h3>"
        + (f'<p class="alarm">{escape(alarm)}</p>' if (alarm := verdict.alarm()) else "")
        + f'<p>{escape(verdict.summary())}</p><div class="scroll" tabindex="0">'
        f'<table class="verdict" style="--runs:2"><thead><tr><td></td>{heads}</tr></thead>'
        f"<tbody>{''.join(_finding(one, reference) for one in verdict.findings)}</tbody></table></div>"
        for number, verdict in enumerate(verdicts, start=len(references_of(entries)))
    ]
    return "".join(parts) + f'<p class="small">The reference is {escape(standards)}. {_ABOUT_VERDICT}</p>'


def _cell(cell: Cell, reasons: list[str]) -> str:
    if cell.reason:
        title, number = escape(sentence(cell.reason)), reasons.index(cell.reason) + 1
        return f'<td class="absent" title="{title}">n/a<sup>{number}</sup></td>'
    mark = f'<b class="unsettled" title="{UNSETTLED}">?</b>' if cell.unsettled else ""
    remarks = []
    if cell.ratio and cell.status != "set":
        error = f" ± {cell.ratio.error:.2f}" if (cell.ratio.error or 0) >= 0.005 else ""
        remarks.append(f"<span><b>{cell.ratio_text()}</b>{error}</span>")
    if cell.status:
        remarks.append(_status(cell.status))
    return f"<td>{cell.number()}{mark}<small>{' '.join(remarks)}</small></td>"


def _table(entries: list[Entry], table: Table) -> str:
    reasons = reasons_of(table)
    references = references_of(entries) if len(entries) > 1 else []
    roles = ["<small>reference</small>" * (entry in references) for entry in entries]
    head = "".join(f'<th scope="col">{_name(entries, k)}{role}</th>' for k, role in enumerate(roles))
    bodies = []
    for heading, rows in table.items():
        lines = [
            f'<tr class="group"><th scope="rowgroup" colspan="{len(entries) + 1}">'
            f"<span>{heading}</span></th></tr>"
        ]
        for row in rows:
            label = _label(row.label)
            cells = "".join(_cell(cell, reasons) for cell in row.cells)
            lines.append(
                f'<tr><th scope="row">{label} <span class="unit">{escape(row.unit)}</span></th>{cells}</tr>'
            )
        bodies.append("<tbody>" + "\n".join(lines) + "</tbody>")
    is_unsettled = any(cell.unsettled for rows in table.values() for row in rows for cell in row.cells)
    return (
        f'<div class="scroll" tabindex="0"><table style="--runs:{len(entries)}">'
        f"<thead><tr><td></td>{head}</tr></thead>"
        f"{''.join(bodies)}</table></div>"
        + (f'<p class="small"><b class="unsettled">?</b> {UNSETTLED}</p>' if is_unsettled else "")
        + _list(map(sentence, reasons), "ol", "small")
    )


def _figure(panel: Panel) -> str:
    image = base64.b64encode(figure_bytes(figure_of([panel], titled=False), "svg")).decode()
    title, labels = escape(panel.title), ", ".join(line.label for line in panel.lines if line.label)
    return (
        f"<figure><h3>{title}</h3>"
        f'<img alt="{title}: {escape(labels)}" src="data:image/svg+xml;base64,{image}">'
        f"<figcaption>{escape(panel.caption)}</figcaption></figure>"
    )


def _section(section: Section) -> str:
    return (
        f"{_list(section.absences, kind='small')}"
        f'<div class="figures">{"".join(map(_figure, section.panels))}</div>'
    )


def _states(rows: list[list[tuple[str, bool]]]) -> str:
    heads = "".join(f'<th scope="col">{escape(text)}</th>' for text, _ in rows[0][1:])
    body = "".join(
        f'<tr><th scope="row">{escape(name)}</th>'
        + "".join(f'<td class="{"outside" * is_outside}">{escape(text)}</td>' for text, is_outside in cells)
        + "</tr>"
        for (name, _), *cells in rows[1:]
    )
    return (
        f'<div class="scroll" tabindex="0"><table class="verdict" style="--runs:{len(rows[0]) - 1}">'
        f"<thead><tr><td></td>{heads}</tr></thead><tbody>{body}</tbody></table></div>"
        f'<p class="small">{ABOUT_STATES} Red is outside its tolerance. The rest of this page is about the '
        "first state.</p>"
    )


def _warnings(entries: list[Entry]) -> str:
    found = [
        f"<h3>{_name(entries, number)}</h3>{_list(map(sentence, entry.warnings), kind='warnings')}"
        for number, entry in enumerate(entries)
        if entry.warnings
    ]
    return "".join(found) or "<p>None.</p>"


def _inputs(entries: list[Entry], command: str) -> str:
    parts = []
    for number, entry in enumerate(entries):
        steps = [step for step in entry.provenance if isinstance(step, dict) and "command" in step]
        commands = "\n".join(dict.fromkeys(str(step["command"]) for step in steps))
        versions = ", ".join(dict.fromkeys(str(step.get("version")) for step in steps))
        made = f" Made by dpdtool {versions}:" if steps else " It records no commands."
        parts.append(
            f"<h3>{_name(entries, number)}</h3><p class='small'>{escape(f'{entry.path}.{made}')}</p>"
        )
        parts.append(f"<pre>{escape(commands)}</pre>" if steps else "")
        if entry.notes:
            parts.append(
                f"<details><summary>What the analyses chose</summary>"
                f"{_list(entry.notes, kind='small')}</details>"
            )
    return "".join(parts) + f"<h3>This page</h3><pre>{escape(command)}</pre>"


def page(
    entries: list[Entry],
    verdicts: list[Verdict],
    main: Table,
    details: Table,
    sections: list[Section],
    command: str,
    states: States | None = None,
) -> str:
    count = sum(len(entry.warnings) for entry in entries)
    rows, curves, fitted = states or ([], [], 1)
    verdict = (_states(rows) if rows else "") + _verdicts(entries, verdicts)
    parts = {"Verdict": verdict} if verdicts else {}
    parts |= {"Predictions": f'<div class="figures">{"".join(map(_figure, curves))}</div>'} if curves else {}
    listed = "".join(
        f"<dt>{_name(entries, k)}</dt><dd>{escape(one.description)}</dd>" for k, one in enumerate(entries)
    )
    references, about = references_of(entries), _ABOUT_TABLE
    if len(references) > 1:
        long, short = (escape(one.label) for one in references)
        about += f" A ratio is to {long} wherever that has a value, and otherwise to {short}."
    parts |= {"Table 1": f"<dl>{listed}</dl>" + _table(entries, main) + f'<p class="small">{about}</p>'}
    parts |= {section.heading: _section(section) for section in sections}
    parts |= {"Details": _table(entries, details)} if details else {}
    parts |= {
        f"Warnings ({count})" if count else "Warnings": _warnings(entries),
        "Commands": _inputs(entries, command),
    }
    anchors = {heading: heading.split()[0].lower() for heading in parts}
    links = "".join(f'<a href="#{anchors[heading]}">{heading}</a>' for heading in parts)
    body = "\n".join(
        f'<section id="{anchors[heading]}"><h2>{heading}</h2>\n{text}</section>'
        for heading, text in parts.items()
    )
    first = entries[0]
    title = escape(title_of(first.liquid, first.temperature, first.units, fitted))
    style = files("dpdtool.report").joinpath("page.css").read_text(encoding="utf-8")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{title}</h1><nav>{links}</nav></header>
<main>
{body}
</main>
<footer class="small">dpdtool {__version__}</footer>
</body>
</html>
"""
