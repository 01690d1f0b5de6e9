"""What `fit` finds out about its inputs before its first stage, so that it refuses now what a later would."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from dpdtool.api.common.arguments import Given, positive
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.premises import given_charges
from dpdtool.core.stages import stages_covered
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.text import FilePath

if TYPE_CHECKING:
    from dpdtool.calibrate.references import Request
    from dpdtool.calibrate.ties import Ties

_SLOW = ("diffusion", "viscosity")
_UNITS = {"model-timestep": "ps", "cutoff": "nm", "spacing": "nm", "temperature": "K"}


class Inputs(NamedTuple):
    has_forces: bool
    begin: float | None  # of the last stage, if the short run has several
    timestep: float | None  # the model's, if it is given
    request: "Request"


def settled(whole: Trajectory) -> Trajectory:
    """The part that the stages will take. They say what they leave out."""
    from dpdtool.analysis.premises import part_to_analyse

    with collect(private=True):
        return part_to_analyse(whole, False)


def ties_for(mapped: Sequence[FilePath], follows_vibrations: bool) -> "Ties | None":
    """None unless the runs are to be fitted as chains: they have bonded molecules, and no network."""
    from dpdtool.analysis.sampling.molecules import network_sites
    from dpdtool.calibrate.ties import ties_of

    with collect(private=True), ExitStack() as files:
        runs = [files.enter_context(open_trajectory(path)) for path in mapped]
        if follows_vibrations or not any(len(run.topology.bonds) for run in runs):
            return None
        return (
            None if any(network_sites(run).any() for run in runs) else ties_of([run.topology for run in runs])
        )


def _check_temperature(run: Trajectory, given: float | None) -> None:
    from dpdtool.analysis.sampling.frames import fitted_temperature
    from dpdtool.calibrate.states import SAME_TEMPERATURE

    own, text = fitted_temperature(run), run.units.text
    if given and own and abs(given / own - 1) > SAME_TEMPERATURE:
        raise InputError(
            f"--temperature: {run.name} is at {text('temperature', own)}, and can't give the structure "
            f"or the motion at {text('temperature', given)}. Give a run at that temperature, or leave it out."
        )


def _check_premises(short: Trajectory, long: Trajectory | None, given: Mapping[str, Given]) -> None:
    """Those of `refine` and `fit-memory`. `fit-forces` comes first, and checks its own."""
    from dpdtool.analysis.premises import checked
    from dpdtool.calibrate.premises import OF_LONG_RUN, OF_MEMORY, OF_TRANSPORT

    checked(short, given_charges(OF_MEMORY, given.get("dielectric")))
    if long is not None:
        gives_transport = any(given[name] is None for name in _SLOW)
        checked(
            long,
            {
                **given_charges(OF_LONG_RUN, given.get("dielectric")),
                **(OF_TRANSPORT if gives_transport else {}),
            },
        )


def _pressure_of(short: Trajectory) -> float:
    from dpdtool.calibrate.targets.pressure import recorded_pressure

    found = recorded_pressure(short)
    shown = short.units.quantity("pressure", *found)
    note(f"The long run has no pressure, so the target is that of {short.name}, {shown}.")
    return found.value


def _fits_compressibility(run: Trajectory, is_asked: bool, is_alone: bool, are_chains: bool) -> bool:
    """The reference's own. By default it does if the run fixes it."""
    from dpdtool.analysis.structure.compressibility import fixed_compressibility

    if not (is_asked or are_chains) and len(run.topology.bonds):
        note(
            "With bonds, the compressibility is fitted only on request, so the model holds only at the "
            "density that it is fitted at. To fit it, add --compressibility reference."
        )
        return False
    with collect(private=True):
        if not isinstance(found := fixed_compressibility(run, are_chains), str):
            return True
    cause = f"{run.name} doesn't fix the compressibility: {found}."
    cause += " Give --compressibility a value." if is_alone else " Give a long run of it as --reference."
    if is_asked:
        raise InputError(cause)
    if is_alone:
        warn(f"The model holds at this density only, since {cause}")
    else:
        note(f"The compressibility is a target only in the other states, since {cause}")
    return False


def _with_statics(
    request: "Request", short: Trajectory, source: Trajectory, compressibility: Given, is_alone: bool
) -> "Request":
    """What can be matched of the pressure and the compressibility."""
    given, match = dict(request.given), ["rdf", "pressure"]
    if "pressure" not in given and "pressure" not in source.observables:
        if "pressure" in short.observables:
            given["pressure"] = _pressure_of(short)
        elif not is_alone:
            raise InputError(
                f"{short.name}: it has no pressure, without which a model of several states would get their "
                "densities wrong. Map it again with `map --thermo`."
            )
        else:
            match.remove("pressure")
            warn(
                "The pressure is not fitted, and may be off by thousands of bar, since the trajectory has "
                "none. Give --thermo with the run's energy file or log, or give --pressure."
            )
    # It is the correction of the pressure that spoils the compressibility.
    is_wanted = compressibility == "reference" or (compressibility is None and "pressure" in match)
    if "compressibility" in given or (
        is_wanted
        and _fits_compressibility(source, compressibility is not None, is_alone, request.ties is not None)
    ):
        match.append("compressibility")
    return replace(request, match=tuple(match), given=given)


def look_ahead(
    mapped: FilePath,
    reference: FilePath | None,
    given: Mapping[str, Given],
    tolerances: Mapping[str, str | float] | None,
    is_alone: bool = True,
    ties: "Ties | None" = None,
) -> Inputs:
    """`given` has the options that are quantities, by their flags' names."""
    from dpdtool.api.fits.calibrating import parse_targets, parse_tolerances
    from dpdtool.calibrate.references import Request
    from dpdtool.calibrate.states import check_same_system
    from dpdtool.calibrate.targets.close_frames import close_segment

    with ExitStack() as files:
        whole = files.enter_context(open_trajectory(mapped))
        whole.require(["velocities"], "the fit of the dynamics")
        units, short = whole.units, settled(whole)
        parsed = {name: positive(given[name], unit, units, f"--{name}") for name, unit in _UNITS.items()}
        targets = {name: given[name] for name in ("pressure", *_SLOW, "compressibility")}
        if given["compressibility"] in ("reference", "none"):
            del targets["compressibility"]
        request = Request(None, parse_targets(targets, units), parse_tolerances(tolerances, units), ties=ties)
        long = None if reference is None else settled(files.enter_context(open_trajectory(reference)))
        _check_premises(short, long, given)
        if long is not None:
            check_same_system(short, long)
        with collect(private=True):
            close_segment(short, ties is not None)
        _check_temperature(short, parsed["temperature"])
        request = _with_statics(request, short, long or short, given["compressibility"], is_alone)
        begin = float(short.times[0]) if len(stages_covered(whole)) > 1 else None
        return Inputs("forces" in short.fields, begin, parsed["model-timestep"], request)
