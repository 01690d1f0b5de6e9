"""What all subcommands share: options, and the printing of a result. Nothing heavy is imported here."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from dpdtool.formats.plain import plain

if TYPE_CHECKING:
    from dpdtool.core.results import Result


def command(
    example: str, name: str | None = None, render: Callable[["Result"], str] | None = None, results: str = ""
) -> Callable[[Callable[..., "Result"]], click.Command]:
    """Make a subcommand, with --json, of a function that returns a result. Its docstring is the help.

    `results` names the keys of the JSON, in the help and so in the manual.
    """

    def decorate(function: Callable[..., "Result"]) -> click.Command:
        @wraps(function)
        def show(as_json: bool, **options: Any) -> None:
            result = function(**options)
            if as_json:
                click.echo(as_json_text(result))
            else:
                click.echo(render(result) if render else as_table(result.values))

        lines = "".join(f"\n  {line.strip()}" for line in example.strip().splitlines())
        keys = results and f"Results: {' '.join(results.split())}\n\n"
        made = click.command(name, epilog=f"{keys}\b\nExample:{lines}")(show)
        made.params.append(click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object."))
        return made

    return decorate


def output_option(required: bool = True, help: str = "The file to write.") -> Callable[[Any], Any]:
    return click.option("-o", "--output", type=click.Path(readable=False), required=required, help=help)


threads_option = click.option(
    "--threads", type=click.IntRange(1, 1024), metavar="N", help="Threads to use.  [default: all cores]"
)


def failing_unless_converged(result: "Result") -> "Result":
    """The exit status becomes 1 once the result has been printed."""

    def fail() -> None:
        raise click.exceptions.Exit(1)

    if not result["converged"]:
        click.get_current_context().call_on_close(fail)
    return result


def as_json_text(result: "Result") -> str:
    content = {**result.values, "warnings": result.warnings, "notes": result.notes}
    return json.dumps(plain(content), indent=2, allow_nan=False)


def as_table(values: Mapping[str, Any]) -> str:
    rows = list(_rows(values, ""))
    width = max((len(label) for label, text in rows if text), default=0)
    return "\n".join(f"{label:<{width}}  {text}".rstrip() for label, text in rows)


def _rows(values: Mapping[str, Any], indent: str) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        # Deeper keys may be the user's own names, which keep their spelling.
        label = indent + str(key) if indent else key.replace("_", " ")
        if value is None or (isinstance(value, Mapping | list | tuple) and not value):
            continue
        if isinstance(value, Mapping):
            yield label, ""
            yield from _rows(value, indent + "  ")
        elif isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
            yield label, ""
            yield from _records(value, indent + "  ")
        else:
            yield label, _text(value)


def _records(records: Any, indent: str) -> Iterator[tuple[str, str]]:
    """Flat records go in columns, and others one after another."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    cells = [[key.replace("_", " ") for key in keys]]
    cells += [[_text(record.get(key)) for key in keys] for record in records]
    widths = [max(map(len, column)) for column in zip(*cells)]
    if sum(widths) < 100 and not any(isinstance(item, Mapping) for one in records for item in one.values()):
        for row in cells:
            yield indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths)), ""
        return
    for record in records:
        for number, (label, text) in enumerate(_rows(record, indent + "  ")):
            yield (label if number else f"{indent}- {label.lstrip()}"), text


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z.6g}"
    return "-" if value is None else str(value)
