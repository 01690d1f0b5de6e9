"""`dpdtool analyze` and its subcommands."""

from collections.abc import Iterator, MutableMapping
from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command, output_option, threads_option
from dpdtool.cli.kinetics import cli as kinetics

if TYPE_CHECKING:
    from dpdtool.api.analyze import Analysis
    from dpdtool.core.results import Result


class _Commands(MutableMapping[str, click.Command]):
    """An analysis becomes a command when it is asked for, so that `dpdtool --help` imports none."""

    def __init__(self) -> None:
        self._added: dict[str, click.Command] = {}

    def __getitem__(self, name: str) -> click.Command:
        from dpdtool.api.analyze import find_analysis

        found = find_analysis(name)
        return _command_of(name, found) if found else self._added[name]

    def __setitem__(self, name: str, added: click.Command) -> None:
        self._added[name] = added

    def __delitem__(self, name: str) -> None:
        del self._added[name]

    def __iter__(self) -> Iterator[str]:
        from dpdtool.api.analyze import analyses

        return iter([*analyses(), *self._added])

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __bool__(self) -> bool:
        return True


class _InOrderAdded(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group("analyze", cls=_InOrderAdded, commands=_Commands())
def cli() -> None:
    """Measure structure and dynamics, or compare models with a reference.

    Every analysis takes mapped and simulated trajectories alike, and shows several side by side. In
    the JSON, the first one's values are at the top, and `trajectories` lists each one's. A value that a file
    can't give is null, and `unavailable` says why.

    \b
    Example:
      dpdtool analyze diffusion cg.h5md run.h5md --plot msd.png
      dpdtool analyze report cg.h5md run.h5md -o report.html
    """


_trajectories = click.argument("trajectories", metavar="TRAJ...", nargs=-1, required=True)
_begin = click.option("--begin", metavar="T", help="Leave out earlier times.  [default: after equilibration]")
_end = click.option("--end", metavar="T", help="Leave out later times.")
_METAVARS = {"nm": "L", "ps": "T", "K": "K"}
_SHARED = (
    _begin,
    _end,
    output_option(required=False, help="Write the curves to this CSV file."),
    click.option("--plot", metavar="FILE", help="Draw the curves to this .png, .svg or .pdf file."),
    click.option(
        "--pool", is_flag=True, help="Average the files, which are replicas, with errors from their scatter."
    ),
    threads_option,
)


def _side_by_side(result: "Result") -> str:
    from dpdtool.report.text import side_by_side

    pooled = {"name": "pooled"} | {key: value for key, value in result.items() if key != "trajectories"}
    return side_by_side([pooled] * ("replicas" in result) + result["trajectories"])


def _command_of(name: str, analysis: "Analysis") -> click.Command:
    def run(**options: Any) -> "Result":
        from dpdtool.api.analyze import analyze

        return analyze(name, **options)

    run.__doc__ = analysis.summary
    own = [
        click.option(
            f"--{key.replace('_', '-')}",
            type=click.Choice(option.choices) if option.choices else None,
            metavar=option.metavar or _METAVARS.get(option.unit),
            help=option.help,
        )
        for key, option in analysis.options.items()
    ]
    for decorate in reversed((_trajectories, *own, *_SHARED)):
        decorate(run)
    return command(f"dpdtool analyze {name} {analysis.example}", name, _side_by_side, analysis.results)(run)


cli.add_command(kinetics, "kinetics")


def _verdict_and_table(result: "Result") -> str:
    return "\n\n".join(filter(None, (result["summary"], result["table"])))


@command(
    "dpdtool analyze report cg.h5md run.h5md -o report.html",
    render=_verdict_and_table,
    results="""
    Table 1's values, under the keys of the single analyses, with `integral_radial`, `integral_shear`,
    `cutoff_ratio`, `viscosity_currents`, `viscosity_flow` and `membrane_tension`. Each of
    `trajectories` also has `ratio`, `status` and `not_converged`. Each model has `unconverged_fits`,
    and a `verdict` with each property's `outcome`, `status`, `difference` and `tolerance`. `summary`
    and `table` are the printed text.
    """,
)
@click.argument("reference")
@click.argument("trajectories", metavar="[TRAJ]...", nargs=-1)
@_begin
@_end
@output_option(help="The HTML file to write.")
@click.option("--figures", metavar="DIR", help="Also save each figure there as a PNG file.")
@threads_option
def report(**options: Any) -> "Result":
    """Compare models with a reference, on one HTML page.

    The page works offline. Its verdict and first table are also printed.
    """
    from dpdtool.api.report import write_report

    return write_report(**options)


cli.add_command(report)
