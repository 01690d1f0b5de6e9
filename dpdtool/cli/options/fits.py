"""The options that several fits have."""

from collections.abc import Callable
from typing import Any

import click

from dpdtool.cli.common import output_option, threads_option

dielectric_option = click.option(
    "--dielectric",
    metavar="EPS",
    help="The solvent's permittivity. With it, the model keeps the sites' charges.  [default: neutral sites]",
)


def term_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Which forces are fitted, and how finely."""
    options = [
        click.option(
            "--spacing",
            metavar="L",
            help="Distance between the forces' knots.  [default: 1/20 site distance]",
        ),
        click.option(
            "--bonded",
            type=click.Choice(["none", "bonds", "angles", "dihedrals"]),
            default="dihedrals",
            show_default=True,
            help="Fit the bonded terms up to this kind.",
        ),
        click.option(
            "--exclusions",
            type=int,
            metavar="N",
            help="No pair force between sites up to N bonds apart.  "
            "[default: those that share a bonded term]",
        ),
        dielectric_option,
    ]
    for option in reversed(options):
        function = option(function)
    return function


def fit_options(function: Callable[..., Any]) -> Callable[..., Any]:
    path = click.Path(readable=False)
    options = [
        click.option("--begin", metavar="T", help="Leave out the frames before this time."),
        click.option("--end", metavar="T", help="Leave out the frames after this time."),
        click.option("--csv", type=path, metavar="FILE.csv", help="Write the curves, with their errors."),
        click.option("--plot", type=path, metavar="FILE.png", help="Draw the curves."),
        threads_option,
        output_option(help="The model file to write."),
    ]
    for option in reversed(options):
        function = option(function)
    return function


def _by_name(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise click.BadParameter(f"'{text}' has no '='. Write it like diffusion=2%.")
    return dict(text.split("=", 1) for text in texts)


tolerance_option = click.option(
    "--tolerance",
    "tolerances",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_by_name,
    help="Repeat it for each.  [default: rdf=0.02, pressure=100bar, diffusion=5%, viscosity=10%, "
    "compressibility=15%]",
)
