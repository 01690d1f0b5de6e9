"""`refine`."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from dpdtool.api.common.arguments import Given, check_count, positive
from dpdtool.api.common.wrappers import gives_model, with_messages
from dpdtool.api.fits.records import for_one_state, inherit_warnings, provenance_of, with_record
from dpdtool.api.models import ModelSource, as_file
from dpdtool.core.errors import InputError, Interrupted, RunError
from dpdtool.core.host.parallel import available_cores
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.premises import given_charges
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.formats.claim import Claim
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import load_model, save_model
from dpdtool.formats.output import check_output, destination
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath

if TYPE_CHECKING:
    from dpdtool.calibrate.history import Iteration
    from dpdtool.calibrate.loop import Calibration


@gives_model
@with_messages
def refine_model(
    model: ModelSource,
    *,
    output: FilePath,
    reference: FilePath,
    match: str | Iterable[str] | None = None,
    pressure: Given = None,
    diffusion: Given = None,
    viscosity: Given = None,
    compressibility: Given = None,
    slab: FilePath | None = None,
    yeh_hummer: bool = False,
    tolerances: Mapping[str, str | float] | None = None,
    iterations: int = 30,
    timestep: Given = None,
    begin: Given = None,
    seed: int = 1,
    threads: int | None = None,
    resume: bool = False,
) -> Result:
    """Adjust a model until its own runs match a reference, and write it. Check the result's `converged`.

    Args:
        model: The model to start from, or its file.
        output: The model file to write. The result's `model` is that model.
        reference: The trajectory to match, as a file or open. The model runs in its box.
        match: Any of "rdf", "pressure", "diffusion", "viscosity", "compressibility" and "tension". Default:
            those of the first four that there is a target for.
        pressure: The target pressure, in bar. Default: the reference's.
        diffusion: A target D, in nm^2/ps or as in "2.3e-9 m^2/s". Default: the reference's.
        viscosity: A target viscosity, in amu/nm/ps or as in "0.85 mPa s". Default: the reference's.
        compressibility: The target compressibility, in 1/bar. Default: the reference's, if `match` names it.
        slab: A trajectory of a slab of the liquid, whose tension is matched too. Default: none.
        yeh_hummer: `diffusion` is that of an infinite system, as in experiment. Default: False.
        tolerances: By property, as in {"diffusion": "2%", "pressure": "50 bar"}. Default: 0.02 for the rdf,
            100 bar, 5% for D, 10% for the viscosity and 15% for the compressibility.
        iterations: The most iterations to run. Default: 30.
        timestep: The time step to refine at, in ps. Default: that of `simulate`.
        begin: Leave out earlier times, in ps. Default: after a simulated run's equilibration.
        seed: The seed of the runs' noise. Default: 1.
        threads: How many threads to use. Default: all cores.
        resume: Continue from NAME.part.npz, if there is one. Default: False.
    """
    from threadpoolctl import threadpool_limits

    from dpdtool.analysis.premises import checked, part_to_analyse
    from dpdtool.api.fits.calibrating import (
        Limits,
        SavedIterations,
        follow,
        parse_targets,
        parse_tolerances,
        part_of,
    )
    from dpdtool.calibrate.loop import Calibration
    from dpdtool.calibrate.parameters.motion.timestep import as_simulate
    from dpdtool.calibrate.plans import refinement
    from dpdtool.calibrate.premises import OF_STRUCTURE
    from dpdtool.calibrate.references import Request, find_targets

    check_count("--iterations", iterations, 1, 10**6)
    check_count("--seed", seed, 0, 2**128)
    check_count("--threads", threads, 1, 10**6)
    model = as_file(model)
    check_output(output, [model, reference, slab])
    part = part_of(output)
    check_output(part, [model, reference, slab, output])
    first = for_one_state(model, load_model(model), reference)
    if first.has_internal_energy:
        raise InputError(
            f"{model}: its particles have internal energy. Only isothermal models can be refined."
        )
    if first.memory and match is None and diffusion is None and viscosity is None:
        match = "rdf,pressure" if pressure is not None or _has_pressure(reference) else "rdf"
        match += "" if compressibility is None else ",compressibility"
    units = first.unit_system
    given = {
        "pressure": pressure,
        "diffusion": diffusion,
        "viscosity": viscosity,
        "compressibility": compressibility,
    }
    values = parse_targets(given, units)
    matched = _matched(match, values, yeh_hummer, slab is not None)
    request = Request(matched, values, parse_tolerances(tolerances, units), yeh_hummer)
    if first.memory and {"diffusion", "viscosity"} & {*(request.match or ()), *request.given}:
        raise InputError(
            f"{model}: its frictions have memory, which refine leaves as it is. "
            "For D and the viscosity, use fit-memory, as in `fit-memory --reference LONG` or "
            "`fit-memory --diffusion D --viscosity ETA`."
        )
    step = positive(timestep, "ps", units, "--timestep")
    start = None if begin is None else parse_quantity(begin, "ps", units, "--begin")

    lock = destination(part).with_name(f".{part.name}.lock")
    # BLAS threads would compete with the replicas, and change the order of sums.
    with Claim(part, lock), threadpool_limits(1):
        inherit_warnings(model, first, redone=["refine"])
        with (
            open_trajectory(reference, start) as frames,
            open_trajectory(slab) if slab else nullcontext() as layer,
        ):
            bulk = checked(
                part_to_analyse(frames, begin is not None), given_charges(OF_STRUCTURE, first.charges)
            )
            targets = find_targets(
                first, bulk, request, None if layer is None else part_to_analyse(layer, False)
            )
        if "rdf" in (matched or ("rdf",)):
            targets["rdf"].warn_of_sampling(bulk.name, None)
        choose = (lambda *_: step) if step else as_simulate
        calibration = Calibration(*refinement(first, targets, choose), [seed], threads or available_cores())
        saved = SavedIterations(calibration, output, [step, seed])
        if resume and part.exists():
            saved.restore()
        try:
            chosen = follow(calibration, Limits(iterations), saved)
        except RunError as error:
            raise RunError(f"{error} Set it with --timestep.") from None
        except KeyboardInterrupt as stop:
            if not (done := len(calibration.progress.history)):
                raise
            saved_in = f"stopped after iteration {done}, which is saved in {part.name}"
            raise Interrupted.by(stop, f"{saved_in}. Add --resume to the command to continue.") from None
        _announce_timestep(calibration.model(chosen), chosen.timestep)
        record = write_refined(calibration, chosen, model, [reference, slab], output)
        if record["converged"] or not calibration.progress.upcoming:
            part.unlink(missing_ok=True)
    return Result(record)


def write_refined(
    calibration: "Calibration",
    chosen: "Iteration",
    source: FilePath,
    runs: list[FilePath | None],
    output: FilePath,
) -> dict[str, Any]:
    """With its record, which is returned. The model came from `source`, and was matched to the `runs`."""
    from dpdtool.api.fits.calibrating import warn_unless_converged
    from dpdtool.calibrate.summary import refinement_record

    with collect() as verdict:
        if_stuck = "Check the targets, match fewer of them, or refit with a longer cutoff."
        warn_unless_converged(
            calibration, chosen, if_stuck, "To go on, add --resume and a larger --iterations."
        )
    values, model = refinement_record(calibration, chosen), calibration.model(chosen)
    model = with_record(model, "refine", values, runs, verdict=verdict.warnings)
    save_model(model.model_copy(update={"provenance": provenance_of(model, source, runs)}), output)
    return values


def _matched(
    match: str | Iterable[str] | None, given: Collection[str], yeh_hummer: bool, has_slab: bool
) -> tuple[str, ...] | None:
    from dpdtool.api.fits.calibrating import check_property
    from dpdtool.calibrate.references import MATCHABLE

    names = (
        [name.strip() for name in match.split(",")] if isinstance(match, str) else list(match or MATCHABLE)
    )
    for name in names:
        check_property("--match", name)
    for name in given:
        if name not in names and not (name == "viscosity" and yeh_hummer):
            raise InputError(
                f"--{name}: it is a target, but --match leaves it out. Add it there, or drop it."
            )
    if yeh_hummer and "diffusion" not in given:
        raise InputError("--yeh-hummer: it applies to a given --diffusion. Give that too, or drop it.")
    if has_slab:  # a slab's tension is matched on a liquid with the right compressibility
        names = [*(names if match else ("rdf", "pressure", *given)), "compressibility", "tension"]
    elif match is None:
        return None
    elif "tension" in names:
        raise InputError("--match: the tension needs a reference with surfaces. Give --slab.")
    return tuple(name for name in MATCHABLE if name in names)


def _announce_timestep(model: Model, timestep: float) -> None:
    """With frictions, `simulate` takes the recorded step."""
    from dpdtool.engine.defaults import default_timestep

    if not model.has_frictions and timestep != (default := default_timestep(model)):
        (warn if timestep < (default or 0) else note)(
            f"The forces were refined at a time step of {model.unit_system.text('time', timestep)}, which is "
            "not their default. To run them as they are, give that as `simulate --timestep`."
        )


def _has_pressure(reference: FilePath) -> bool:
    with collect(private=True), open_trajectory(reference) as frames:
        return "pressure" in frames.observables
