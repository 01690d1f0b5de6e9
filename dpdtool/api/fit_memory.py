"""`fit-memory`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from dpdtool.api.common.arguments import Given, check_count, check_outputs, open_between, positive
from dpdtool.api.common.wrappers import gives_model, with_messages
from dpdtool.api.fits.records import for_one_state, inherit_warnings, provenance_of, with_record
from dpdtool.api.models import ModelSource, as_file
from dpdtool.core.errors import InputError, RunError
from dpdtool.core.host.parallel import available_cores
from dpdtool.core.messages import collect, log, note, on_behalf_of
from dpdtool.core.premises import given_charges
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.formats.curves_csv import write_curves
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import load_model, save_model
from dpdtool.formats.text import FilePath
from dpdtool.report.fit_plots import correlations_figure
from dpdtool.report.plots import save_figure

if TYPE_CHECKING:
    from dpdtool.api.fits.calibrating import Limits
    from dpdtool.calibrate.history import Estimate, Iteration
    from dpdtool.calibrate.loop import Calibration
    from dpdtool.calibrate.references import Request, Targets
    from dpdtool.calibrate.targets.distributions import Distributions

_MOST_RUNS = 20  # half of them may be rough, or repeated at a shorter time step
IF_STUCK = "Memory can only slow a model down. Check that its structure is right (`refine`), and the targets."


def read_liquid(
    model: Model,
    trajectory: FilePath,
    reference: FilePath | None,
    request: "Request",
    begin: Given,
    end: Given = None,
) -> "Targets":
    """The statics that `request` matches, from the long run if there is one, and the motion, by name."""
    from dpdtool.analysis.premises import checked, part_to_analyse
    from dpdtool.calibrate.premises import OF_LONG_RUN, OF_MEMORY
    from dpdtool.calibrate.references import TRANSPORT, find_motion, find_targets
    from dpdtool.calibrate.states import check_same_system

    with ExitStack() as files:
        short = files.enter_context(open_between(trajectory, begin, end))
        short.require(["velocities"], "a memory fit")
        long = None if reference is None else files.enter_context(open_trajectory(reference))
        if long is not None:
            check_same_system(short, long)
        of_long, of_short = (given_charges(one, model.charges) for one in (OF_LONG_RUN, OF_MEMORY))
        whole = None if long is None else checked(part_to_analyse(long, False), of_long)
        short = checked(part_to_analyse(short, begin is not None), of_short)
        given = {name: value for name, value in request.given.items() if name not in TRANSPORT}
        with on_behalf_of("refine", ("--pressure", "--compressibility") if request.match != ("rdf",) else ()):
            targets = find_targets(model, whole or short, replace(request, given=given))
        targets |= find_motion(targets["rdf"].state, short, whole, request, model.exclusions)
        targets["rdf"] = rdf = replace(targets["rdf"], site_diffusion=targets["vacf"].close.site_diffusion)
        rdf.warn_of_sampling((whole or short).name, rdf.site_diffusion)
    return targets


@contextmanager
def blaming_timestep(given: float | None) -> Iterator[None]:
    try:
        yield
    except (RunError, InputError) as error:
        raise type(error)(f"--model-timestep: {error}" if given else str(error)) from None


def measure_structure(
    calibration: "Calibration", done: "Iteration", targets: "Targets", limits: "Limits"
) -> None:
    """Replaces the distributions of `done`, if its runs were too short to show them."""
    from dpdtool.api.fits.calibrating import follow
    from dpdtool.calibrate.plans import structure_check
    from dpdtool.calibrate.references import each

    def is_sharp(rdf: "Distributions") -> bool:
        duration, checks = done.pooled_steps[rdf.state.name] * done.timestep, rdf.checks(done.values).values()
        waves = (rdf.wave_noise(one, rdf.site_diffusion, duration) for one in rdf.coordinates)
        return all(one._replace(error=max(one.error, noise)).is_sharp for one, noise in zip(checks, waves))

    if blurred := {rdf.label: rdf for rdf in each(targets, "rdf") if not is_sharp(rdf)}:
        log.info("Runs without the memory, which mix faster, measure the structure.")
        further = calibration.then(calibration.model(done), structure_check(blurred, done.timestep))
        done.values |= follow(further, limits).values


def _refined_pressure(model: Model) -> "tuple[float, Estimate] | None":
    """The time step that `refine` took, and the pressure that it measured."""
    from dpdtool.calibrate.history import Estimate

    try:
        pressure, timestep = (model.fit["refine"][key] for key in ("pressure", "timestep"))
        return float(timestep["value"]), Estimate(float(pressure["value"]), float(pressure["error"] or 0))
    except (KeyError, TypeError, ValueError):
        return None


@gives_model
@with_messages
def fit_memory(
    trajectory: FilePath,
    *,
    model: ModelSource,
    output: FilePath,
    reference: FilePath | None = None,
    diffusion: Given = None,
    viscosity: Given = None,
    model_timestep: Given = None,
    begin: Given = None,
    end: Given = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    seed: int = 1,
    threads: int | None = None,
    vibrations: bool = False,
) -> Result:
    """Give a model the memory that makes it move like a trajectory. Check the result's `converged`.

    Args:
        trajectory: A trajectory with velocities in close frames, as a file or open.
        model: A model with the right structure, or its file.
        output: The model file to write. The result's `model` is that model.
        reference: A long mapped run of the same system, whose D and viscosity become targets. Default: none.
        diffusion: A target D, in nm^2/ps or as in "2.3e-9 m^2/s". Default: the reference's.
        viscosity: A target viscosity, in amu/nm/ps or as in "0.85 mPa s". Default: the reference's.
        model_timestep: The model's time step, in ps. Default: the largest that is sound.
        begin: Leave out earlier times, in ps. Default: after a simulated run's equilibration.
        end: Leave out later times, in ps. Default: keep all.
        csv: A CSV file for the curves. Default: none.
        plot: A .png, .svg or .pdf file for the plot. Default: none.
        seed: The seed of the runs' noise. Default: 1.
        threads: How many threads to use. Default: all cores.
        vibrations: Follow the vibrations of bonded sites too. Default: False.
    """
    from threadpoolctl import threadpool_limits

    from dpdtool.api.fits.calibrating import Limits, follow, parse_targets, warn_unless_converged
    from dpdtool.api.fits.inputs import ties_for
    from dpdtool.calibrate.loop import Calibration
    from dpdtool.calibrate.plans import memory_fit, sound_timestep
    from dpdtool.calibrate.references import Request
    from dpdtool.calibrate.summary import memory_record
    from dpdtool.calibrate.uncertainty import uncertainty

    check_count("--seed", seed, 0, 2**63 - 1)
    check_count("--threads", threads, 1, 1024)
    model = as_file(model)
    inputs = [path for path in (trajectory, model, reference) if path is not None]
    check_outputs(inputs, output, csv, plot)
    statics = for_one_state(model, load_model(model), trajectory)
    if statics.has_internal_energy:
        raise InputError(
            f"{model}: its particles have internal energy. Use `fit --heat` to give those a memory."
        )
    inherit_warnings(model, statics, redone=["memory", "fit"])
    units, runs = statics.unit_system, [trajectory, reference]
    step = positive(model_timestep, "ps", units, "--model-timestep")
    request = Request(("rdf",), parse_targets({"diffusion": diffusion, "viscosity": viscosity}, units))
    request = replace(request, ties=ties_for([trajectory], vibrations))
    # BLAS threads would compete with the replicas, and change the order of sums.
    with threadpool_limits(1), collect() as own:
        if statics.has_frictions:
            note(f"The frictions of {model} are replaced.")
        targets = read_liquid(statics, trajectory, reference, request, begin, end)
        stage = memory_fit(
            statics, targets, sound_timestep(statics, targets, step, _refined_pressure(statics))
        )
        calibration = Calibration(statics.without_frictions(), [stage], [seed], threads or available_cores())
        with blaming_timestep(step):
            chosen = follow(calibration, Limits(_MOST_RUNS))
        warn_unless_converged(calibration, chosen, IF_STUCK, IF_STUCK)
        measure_structure(calibration, chosen, targets, Limits(_MOST_RUNS // 4))
        values = memory_record(calibration, chosen, targets) | uncertainty(
            str(reference or trajectory), targets, chosen
        )
    curves = targets["vacf"].curves(chosen.values)
    curves |= targets["displacements"].curves(chosen.values) if "displacements" in targets else {}
    result = Result(values, curves)
    result.draw = partial(correlations_figure, curves)
    if plot is not None:
        save_figure(result.plot(), plot)
    if csv is not None:
        write_curves(csv, curves)
    made = with_record(
        calibration.model(chosen), "memory", values, runs, ["frictions", "fit"], verdict=own.warnings
    )
    save_model(made.model_copy(update={"provenance": provenance_of(statics, model, runs)}), output)
    return result
