"""dpdtool fit."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import as_table, command, failing_unless_converged, output_option, threads_option
from dpdtool.cli.options.atomistic import map_options
from dpdtool.cli.options.fits import term_options, tolerance_option
from dpdtool.cli.options.motion import motion_options, reference_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


_OF_ALL_STATES = "converged iterations timestep modes cutoff curved heat_capacity conductivity start stages"


def _as_text(result: "Result") -> str:
    if "states" not in result:
        return as_table(result.values)
    from dpdtool.report.states import states_as_text

    shared = {key: result[key] for key in _OF_ALL_STATES.split() if key in result}
    return f"{as_table(shared)}\n\n{states_as_text(result.values)}"


@command(
    name="fit",
    example="""
    dpdtool fit md.trr --top md.tpr --thermo md.edr --report report.html -o model.yaml
    dpdtool fit cold.h5md --state hot.h5md -o model.yaml
    """,
    render=_as_text,
    results="""
    `converged` says whether the last run is within every tolerance, and `fitted` and `predicted` list
    the properties. `timestep` is the model's, and `start` a file to run it from. `rdf_rms`, `vacf_rms`,
    `temperature`, `pressure`, `compressibility`, `diffusion`, `diffusion_by_component` and `viscosity`
    are measured on the model, and their `targets` have `target_sources`. `uncertainty` has the relative
    standard errors of D and η against the true liquid, with the length of run that each is `halved_by`.
    `needed_time` is null unless the run was too short, and `too_rare` lists terms that were not judged.
    `modes`, `slowest_rate` and `cutoff` are the memory's. Chains add `distances_rms`,
    `radius_of_gyration`, `target_radius_of_gyration`, `centres_rms`, `sites_rms`, `rouse_rms`,
    `bonded_rms`, `first_lag` and `last_lag`. With --state, `states` has such keys for each, with its
    `conditions`, `differences` and what is `outside`; `left_out` has them for the state that a second
    fit predicted, `curved` says what needed a curvature in T, and `scan` has the report's curves.
    --heat adds `heat_capacity`, `site_heat_capacity`, `heat_capacity_excess` (the share by which the
    model's is too large, as a site needs 2 k), `conductivity`, `conductivity_by_state`, `kappa` and
    `energy_removed`.
    """,
)
@click.argument("trajectories", metavar="TRAJ...", nargs=-1, required=True)
@click.option(
    "--state",
    "states",
    metavar="RUN.h5md",
    multiple=True,
    type=click.Path(readable=False),
    help="A further mapped run, at another temperature or composition. One model is fitted to all.",
)
@map_options
@click.option("--temperature", metavar="K", help="The run's thermostat's.  [default: from the files]")
@click.option("--pressure", metavar="P", help="The target pressure.  [default: the run's, from --thermo]")
@click.option(
    "--compressibility",
    metavar="K|reference|none",
    help="The target for a local density.  [default: the reference's, if that fixes it well enough]",
)
@click.option(
    "--cutoff",
    metavar="R",
    help="The range of the pair forces.  [default: 2.75 site distances, or as few as 2 if every g(r) is "
    "flat beyond]",
)
@term_options
@reference_option(multiple=True)
@motion_options
@click.option("--heat", is_flag=True, help="Make a model that conserves energy, from several temperatures.")
@click.option(
    "--heat-capacity",
    metavar="C",
    help="The liquid's C_p, as in '75 J/mol/K' or '4.2 J/g/K'.  [default: from the energies]",
)
@click.option("--conductivity", metavar="L", help="A target thermal conductivity, in W/m/K.")
@tolerance_option
@click.option(
    "--iterations", type=int, metavar="N", default=15, show_default=True, help="The most runs in each stage."
)
@click.option(
    "--max-time",
    metavar="T",
    help="Stop at about this wall time, as in '10 min', with the best model so far. The result then "
    "depends on the machine.",
)
@click.option(
    "--leave-out/--no-leave-out",
    default=True,
    help="With three or more states, fit again without an inner one, and predict it.  [default: do so]",
)
@click.option("--verbose", is_flag=True, help="Show a row for each run of the model.")
@click.option(
    "--report",
    metavar="FILE.html",
    type=click.Path(readable=False),
    help="Compare the model with the run on a page.",
)
@click.option("--resume", is_flag=True, help="Keep the stages that are done, if their inputs are unchanged.")
@threads_option
@output_option(help="The model file to write. The stages' files go in NAME.stages/ beside it.")
def cli(trajectories: tuple[str, ...], **options: Any) -> "Result":
    """Make a model with a liquid's structure, pressure and motion.

    TRAJ are the files of one atomistic run, or a mapped trajectory: about 100 ps, with velocities in close
    frames. This runs map, fit-forces, refine and fit-memory, and checks the result with a last run. If that
    misses a tolerance, the model is still written and the exit status is 1.
    """
    from dpdtool.api.fit import fit

    return failing_unless_converged(fit(trajectories, **options))
