"""The options that `fit` and `fit-memory` share."""

from collections.abc import Callable
from typing import Any

import click

_OPTIONS = [
    click.option("--diffusion", metavar="D", help="A target D in this box, as in '2.3e-9 m^2/s'."),
    click.option("--viscosity", metavar="ETA", help="A target viscosity, as in '0.85 mPa s'."),
    click.option(
        "--model-timestep", metavar="T", help="The model's time step.  [default: the largest that is sound]"
    ),
    click.option(
        "--vibrations",
        is_flag=True,
        help="Follow the vibrations of bonded sites too, at a shorter time step.",
    ),
    click.option("--seed", type=int, metavar="N", default=1, show_default=True, help="Of the runs' noise."),
]


def reference_option(multiple: bool) -> Callable[[Any], Any]:
    text = "A long mapped run of the same system, whose structure, pressure, D and η become targets."
    text += " Each state may have one." * multiple
    return click.option(
        "--reference", metavar="LONG", type=click.Path(readable=False), multiple=multiple, help=text
    )


def motion_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function
