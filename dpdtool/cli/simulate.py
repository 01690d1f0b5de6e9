from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command, output_option, threads_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    example="""
    dpdtool simulate --model model.yaml --start cg.h5md --time 100ps -o run.h5md
    dpdtool example groot-warren -o run.yaml && dpdtool simulate run.yaml -o run.h5md
    """,
    name="simulate",
    results="""
    `steps`, `time`, `timestep`, `particles`, `frames`, and the `particle_steps_per_second` of the
    stepping loop with its output.
    """,
)
@click.argument("run_file", metavar="[RUN.yaml]", type=click.Path(readable=False), required=False)
@click.option(
    "--model", type=click.Path(readable=False), help="A model file, or a LAMMPS data file with coefficients."
)
@click.option(
    "--start",
    type=click.Path(readable=False),
    help="A trajectory or a GSD file (its last frame), or a LAMMPS data file.",
)
@click.option("--time", metavar="T", help="How long to run; with stages, the last one's length.")
@click.option("--steps", type=int, metavar="N", help="The same, in steps.")
@click.option("--timestep", metavar="T", help="[default: to suit the forces and frictions]")
@click.option("--temperature", metavar="K", help="[default: the model's]")
@click.option("--pressure", metavar="P", help="Run at this constant pressure.")
@click.option("--seed", type=int, metavar="N", help="Of all random numbers.  [default: 1]")
@click.option(
    "--replicas", type=int, metavar="N", help="Make N runs with successive seeds, as NAME-1.h5md and so on."
)
@threads_option
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Set a key of the run file.")
@click.option("--resume", is_flag=True, help="Continue an interrupted run, or extend a finished one.")
@output_option(help="The trajectory: .h5md, or .trr, .xtc, .dcd, .gro, .gsd or .lammpstrj.")
def cli(**options: Any) -> "Result":
    """Run a model: DPD at constant temperature, pressure or energy.

    Flags override the run file, which can be left out if --model, --start and a length are given.
    """
    from dpdtool.api.simulate import simulate

    return simulate(**options)
