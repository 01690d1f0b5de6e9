"""How to read an atomistic run: the options that `map` and `fit` share."""

from collections.abc import Callable
from typing import Any

import click

_OPTIONS = [
    click.option(
        "--top",
        metavar="FILE",
        help="The topology: .tpr, LAMMPS data, .prmtop, .psf, .gro, .pdb or .gsd. "
        "A dump with mass and mol needs none, nor does a GSD file.",
    ),
    click.option(
        "--mapping",
        metavar="FILE",
        multiple=True,
        help="A YAML mapping or VOTCA's XML; repeat it for several.  [default: one site per molecule]",
    ),
    click.option(
        "--atoms-per-site",
        type=int,
        metavar="N",
        help="Make sites of about N heavy atoms along the bonds, and write that mapping to a file.",
    ),
    click.option(
        "--keep-atoms", is_flag=True, help="Make every atom or bead a site, with its type and bonds."
    ),
    click.option(
        "--units",
        type=click.Choice(["real", "metal", "lj", "si", "gromacs"], case_sensitive=False),
        help="The units of LAMMPS and GSD files that don't state them. gromacs is nm, amu and kJ/mol.",
    ),
    click.option(
        "--timestep",
        metavar="T",
        help="The run's time step. It overrules the times of files that hold steps.",
    ),
    click.option(
        "--frame-interval", metavar="T", help="The time between frames. It overrules the files' times."
    ),
    click.option(
        "--thermo",
        metavar="FILE",
        multiple=True,
        help="The pressure tensor: .edr, .xvg, LAMMPS log, fix ave/time or CSV; repeat it for several.",
    ),
    click.option("--begin", metavar="T", help="Leave out earlier frames."),
    click.option("--end", metavar="T", help="Leave out later frames."),
    click.option("--stride", type=click.IntRange(1), default=1, metavar="N", help="Keep every Nth frame."),
    click.option(
        "--without",
        type=click.Choice(["velocities", "forces"]),
        multiple=True,
        help="Leave a field out, and so keep the frames that lack it.",
    ),
    click.option(
        "--consecutive", is_flag=True, help="The files follow in the order given, whatever their clocks say."
    ),
]


def map_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function
