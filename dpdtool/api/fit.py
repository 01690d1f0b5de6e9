"""`fit`: the stages in a row, each with its defaults."""

import math
import os
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dpdtool.api.analyze import as_paths
from dpdtool.api.common.arguments import Given, check_choice, check_count, positive
from dpdtool.api.common.wrappers import gives_model, with_messages
from dpdtool.api.convert import convert_trajectory
from dpdtool.api.fit_forces import fit_forces
from dpdtool.api.map import map_trajectory
from dpdtool.core.errors import InputError
from dpdtool.core.host.parallel import available_cores
from dpdtool.core.messages import collect, log, note, on_behalf_of, warn
from dpdtool.core.results import Result
from dpdtool.core.units import PHYSICAL
from dpdtool.formats.h5md.reader import TrajectoryName, open_trajectory
from dpdtool.formats.h5md.run_output import part_path
from dpdtool.formats.model_file import load_model
from dpdtool.formats.output import check_output, destination
from dpdtool.formats.stage_folder import Stages
from dpdtool.formats.text import FilePath

if TYPE_CHECKING:
    from dpdtool.api.fits.stages import Fitting
    from dpdtool.api.fits.states import Liquid

_FILE_OPTIONS = ("top", "mapping", "thermo")
# For each command that makes a stage, the options that `fit` passes on to it under the same name.
SHARED_OPTIONS = {
    "map": "--top --mapping --atoms-per-site --keep-atoms --units --timestep --frame-interval --thermo "
    "--begin --end --stride --without --consecutive --temperature --threads",
    "fit-forces": "--temperature --cutoff --spacing --bonded --exclusions --dielectric --begin --end "
    "--threads",
    "refine": "--reference --pressure --compressibility --tolerance --iterations --begin --seed --resume "
    "--threads",
    "fit-memory": "--reference --diffusion --viscosity --model-timestep --vibrations --begin --end "
    "--seed --threads",
    "simulate": "--threads",
    "analyze report": "--begin --end --threads",
}
_COMMANDS = {
    "cg.h5md": "map",
    "forces.yaml": "fit-forces",
    "statics.yaml": "refine",
    "memory.yaml": "fit-memory",
    "left-out-statics.yaml": "refine",
    "left-out-memory.yaml": "fit-memory",
    "model.h5md": "simulate",
}


def _as_stage(command: str) -> AbstractContextManager[None]:
    return on_behalf_of(command, SHARED_OPTIONS[command].split())


class _Chain:
    """Runs stages into their folder, or skips those that `--resume` finds done."""

    def __init__(self, stages: Stages, threads: int | None) -> None:
        self._stages, self._threads = stages, threads

    def __call__(
        self, name: str, title: str, stage: Callable[..., Result], *sources: Any, **options: Any
    ) -> Path:
        files = [
            *sources,
            *(options.get(key) for key in (*_FILE_OPTIONS, "model", "reference", "start", "state")),
        ]
        inputs = [path for given in files if given is not None for path in as_paths(given)]
        output = self._stages.folder / name
        identity = self._stages.identity(inputs, [stage.__name__, options])
        if saved := self._stages.saved(name, identity):
            note(f"{title}: kept from before, in {output}.")
            with _as_stage(_COMMANDS[name]):
                for text in saved["warnings"]:
                    warn(text)
            return output
        log.info(f"{title} ({output})")
        self._stages.begin()
        with _as_stage(_COMMANDS[name]):
            warnings = stage(*sources, output=output, threads=self._threads, **options).warnings
        self._stages.finish(name, identity, warnings)
        return output


def _stage_files(folder: Path, maps: bool, reports: bool) -> list[Path]:
    """All that the stages may write, with their checkpoints."""
    from dpdtool.api.fits.calibrating import part_of

    calibrated = [folder / name for name, command in _COMMANDS.items() if command in ("refine", "fit-memory")]
    files = [folder / "forces.yaml", folder / "best.yaml", *calibrated, *map(part_of, calibrated)]
    files += [folder / "cg.h5md"] * maps
    return files + [folder / "model.h5md", part_path(folder / "model.h5md")] * reports


def _pinned(path: FilePath) -> TrajectoryName:
    return path if isinstance(path, TrajectoryName) else TrajectoryName.of(path)


def _is_mapped(paths: list[FilePath]) -> bool:
    try:
        with collect(private=True), open_trajectory(paths[0]):
            return len(paths) == 1
    except InputError:
        return False


def _cut(paths: list[FilePath], *, threads: int | None, **options: Any) -> Result:
    return convert_trajectory(paths[0], **options)


def _first_stage(
    paths: list[FilePath], options: dict[str, Any], temperature: Given
) -> tuple[Callable[..., Result], dict[str, Any]] | None:
    """Its function and options. A trajectory of ours keeps its sites, unless a mapping gives others."""
    if paths and _is_mapped(paths):
        if options.keys() <= {"begin", "end", "stride"}:
            return (_cut, options) if options else None
        if not options.keys() & {"mapping", "top", "atoms_per_site"}:
            options = {**options, "keep_atoms": True}
    return map_trajectory, options | ({} if temperature is None else {"temperature": temperature})


def _forces(run: _Chain, liquids: Sequence["Liquid"], temperature: Given, **options: Any) -> Path:
    from dpdtool.api.fits.first_forces import forces_of_chains, forces_of_states, own_options

    mapped = [one.mapped for one in liquids]
    if liquids[0].found.request.ties is not None:
        options |= {"temperature": temperature} if len(liquids) == 1 else {}
        return run("forces.yaml", "Forces", forces_of_chains, mapped, liquids=liquids, **options)
    if len(liquids) == 1:
        own = own_options(liquids[0])
        options = {"method": own.pop("method"), "temperature": temperature, **options, **own}
        return run("forces.yaml", "Forces", fit_forces, liquids[0].mapped, **options)
    return run("forces.yaml", "Forces", forces_of_states, mapped, liquids=liquids, **options)


def _made_from(liquids: Sequence["Liquid"], limits: list[Any]) -> dict[str, Any]:
    """All that a stage depends on, beyond the model before it."""
    mapped, reference, found, *_ = liquids[0]
    request = {
        key: value
        for key, value in vars(found.request).items()
        if key not in ("state", "memory_cutoff", "ties")
    }
    own = {
        "start": mapped,
        "reference": reference,
        "limits": limits,
        "request": request,
        "timestep": found.timestep,
    }
    own |= {} if found.request.ties is None else {"chains": True}
    if len(liquids) > 1:
        own["state"] = [path for one in liquids[1:] for path in (one.mapped, one.reference) if path]
    return own


def _left_out(
    run: _Chain, fitting: "Fitting", liquids: Sequence["Liquid"], forces: Path, **made_from: Any
) -> Any:
    """What a fit to the other states predicts for an inner one. None if they could predict none."""
    from dpdtool.api.fits.first_forces import sources_of
    from dpdtool.calibrate.conditions import innermost

    states = [one.conditions for one in liquids if one.conditions]
    number = innermost(states, sorted(set(range(len(states))) - set(sources_of(states))))
    if number is None:
        note("No state is left out, as none lies between others that hold all its pairs of types.")
        return None
    rest, name = fitting.without(number), liquids[number].name
    with collect(private=True):  # its warnings are not about the model that is written
        statics = run(
            "left-out-statics.yaml",
            f"Structure and pressure without {name}",
            rest.statics,
            forces,
            **made_from,
        )
        memory = run("left-out-memory.yaml", f"Memory without {name}", rest.memory, statics, **made_from)
        log.info(f"A run that predicts {name}")
        values = rest.prediction(memory)
    records = load_model(memory).fit
    return values | {"converged": all(records[stage]["converged"] for stage in ("refine", "memory"))}


@gives_model
@with_messages
def fit(
    trajectories: FilePath | Sequence[FilePath],
    *,
    output: FilePath,
    states: FilePath | Sequence[FilePath] = (),
    reference: FilePath | Sequence[FilePath] | None = None,
    temperature: Given = None,
    pressure: Given = None,
    compressibility: Given = None,
    cutoff: Given = None,
    spacing: Given = None,
    bonded: str = "dihedrals",
    exclusions: int | None = None,
    diffusion: Given = None,
    viscosity: Given = None,
    model_timestep: Given = None,
    report: FilePath | None = None,
    seed: int = 1,
    threads: int | None = None,
    resume: bool = False,
    top: FilePath | None = None,
    mapping: FilePath | Sequence[FilePath] | None = None,
    keep_atoms: bool = False,
    units: str | None = None,
    timestep: Given = None,
    frame_interval: Given = None,
    thermo: FilePath | Sequence[FilePath] | None = None,
    begin: Given = None,
    end: Given = None,
    stride: int = 1,
    without: str | Collection[str] | None = None,
    consecutive: bool = False,
    tolerances: Mapping[str, str | float] | None = None,
    iterations: int = 15,
    max_time: Given = None,
    verbose: bool = False,
    leave_out: bool = True,
    atoms_per_site: int | None = None,
    vibrations: bool = False,
    heat: bool = False,
    heat_capacity: Given = None,
    conductivity: Given = None,
    dielectric: Given = None,
) -> Result:
    """Make a model with a liquid's structure, pressure and motion. Check the result's `converged`.

    Each stage's file is kept in a folder beside `output`. `top` to `consecutive` say how to map the run.

    Args:
        trajectories: The files of one atomistic run, or a mapped trajectory. It needs velocities in close
            frames.
        output: The model file to write. The result's `model` is that model.
        states: Further mapped runs with close frames, at other temperatures or compositions. One model is
            fitted to all. `temperature`, `pressure`, `diffusion` and `viscosity` don't speak of these.
            Default: none.
        reference: A long mapped run of the same system, whose D and viscosity become targets. With `states`,
            there may be one for each state, in any order. Default: none.
        temperature: The run's thermostat's, in K, which the model then has. Default: the one that `map`
            finds.
        pressure: The target pressure, in bar. Default: the run's, from `thermo`.
        compressibility: A target in 1/bar, "reference" for the run's own, or "none". Default: the run's
            own, if the liquid has no bonds and the run fixes it.
        cutoff: The range of the pair forces, in nm. Default: 2.75 site distances, or as few as 2 if the
            liquid has little structure beyond.
        spacing: The distance between the forces' knots, in nm. Default: 1/20 of the site distance.
        bonded: Fit the bonded terms up to "none", "bonds", "angles" or "dihedrals". Default: "dihedrals".
        exclusions: Sites up to so many bonds apart get no pair force. Default: those that share a bonded
            term.
        diffusion: A target D, in nm^2/ps or as in "2.3e-9 m^2/s". Default: the reference's.
        viscosity: A target viscosity, in amu/nm/ps or as in "0.85 mPa s". Default: the reference's.
        model_timestep: The model's time step, in ps. Default: the largest that is sound.
        report: An .html file that compares the model with the run. Default: none.
        seed: The seed of the runs' noise. Default: 1.
        threads: How many threads to use. Default: all cores.
        resume: Keep the stages that are done, if their inputs are unchanged. Default: False.
        top: The topology, such as a .tpr or a LAMMPS data file. Default: none; a dump with mass and mol needs
            none.
        mapping: One or more mapping files, in YAML or VOTCA's XML. Default: one site for each molecule.
        keep_atoms: Make every atom or bead a site. Default: False.
        units: The units of LAMMPS and GSD files: "real", "metal", "lj", "si" or "gromacs". Default: those
            that the files state.
        timestep: The atomistic run's time step, in ps. Default: the files' own times are used.
        frame_interval: The time between frames, in ps. Default: from the files.
        thermo: One or more files with the pressure tensor, such as an .edr or a LAMMPS log. Default: none.
        begin: Leave out earlier times, in ps. Default: keep all.
        end: Leave out later times, in ps. Default: keep all.
        stride: Keep every so many frames. Default: 1.
        without: Fields to leave out, of "velocities" and "forces". Default: none.
        consecutive: The files follow in the order given, whatever their clocks say. Default: False.
        tolerances: By property, as in {"diffusion": "2%", "pressure": "50 bar"}. Default: those of `refine`.
        iterations: The most runs in each stage. Default: 15.
        max_time: Stop at about this wall time, in seconds or as in "10 min", with the best model so far.
            Default: no limit.
        verbose: Log a row for each run of the model. Default: False.
        leave_out: With three or more states, fit again without an inner one, and predict it. Default: True,
            unless there is a `max_time`.
        atoms_per_site: Map the run to sites of about so many heavy atoms. Default: a site a molecule.
        vibrations: Follow the vibrations of bonded sites and the fine shape of their distributions, at a
            shorter time step. Default: False.
        heat: Make a model that conserves energy, from two temperatures or more. Default: False, unless one of
            the next two is given.
        heat_capacity: The liquid's, at the states' pressure, in kJ/mol/K or as in "4.18 J/g/K". Default: from
            the atomistic energies.
        conductivity: A target thermal conductivity, in W/m/K. Default: what the sites' motion gives.
        dielectric: The solvent's relative permittivity. The model then keeps the sites' charges, and the rest
            of the forces are fitted around them. Default: none, and the sites are neutral.
    """
    from threadpoolctl import threadpool_limits

    from dpdtool.api.fits.first_forces import cutoff_options
    from dpdtool.api.fits.heat import heat_of
    from dpdtool.api.fits.stages import Control, Fitting
    from dpdtool.api.fits.states import liquids_of
    from dpdtool.fitting.forces.fit import BONDED_SITES

    paths, slow = as_paths(trajectories), {"diffusion": diffusion, "viscosity": viscosity}
    named = {"top": top, "mapping": mapping, "thermo": thermo, "units": units, "without": without}
    flags = {"keep_atoms": keep_atoms, "consecutive": consecutive}
    times = {"timestep": timestep, "frame_interval": frame_interval, "begin": begin, "end": end}
    map_options: dict[str, Any] = {key: value for key, value in {**named, **flags}.items() if value}
    map_options |= {key: value for key, value in times.items() if value is not None}
    map_options |= {} if atoms_per_site is None else {"atoms_per_site": atoms_per_site}
    map_options |= {} if stride == 1 else {"stride": stride}
    others, references = as_paths(states), as_paths(reference or ())
    inputs = [
        *paths,
        *others,
        *references,
        *(path for key in _FILE_OPTIONS for path in as_paths(map_options.get(key, ()))),
    ]
    check_count("--seed", seed, 0, 2**62)
    check_count("--threads", threads, 1, 1024)
    check_count("--iterations", iterations, 1, 10**6)
    deadline = time.monotonic() + (positive(max_time, "s", PHYSICAL, "--max-time") or math.inf)
    check_count("--exclusions", exclusions, 0, 100)
    check_choice("--bonded", bonded, BONDED_SITES)
    # Defaults are left out, so that stages that were saved without these options are still current.
    terms = {
        "spacing": spacing,
        "bonded": None if bonded == "dihedrals" else bonded,
        "exclusions": exclusions,
        "dielectric": dielectric,
    }
    has_heat = heat or heat_capacity is not None or conductivity is not None
    if positive(dielectric, "", PHYSICAL, "--dielectric") and has_heat:
        raise InputError(
            "--dielectric and --heat: the charges' force doesn't follow a site's temperature, so the heat "
            "would be wrong. Leave out one of them."
        )
    check_output(output, inputs)
    if report is not None:
        check_output(report, inputs)
        if Path(report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{report}: the report is an HTML page. End its name in .html.")
        if destination(report) == destination(output):
            raise InputError("-o and --report: they name the same file. Give each its own.")
    stages = Stages(output, resume)
    first_stage = _first_stage(paths, map_options, temperature)
    stages.check_apart(
        _stage_files(stages.folder, bool(first_stage), report is not None), inputs, [output, report]
    )
    run = _Chain(stages, threads)

    with stages:
        mapped = (
            run("cg.h5md", "Mapping", first_stage[0], paths, **first_stage[1]) if first_stage else paths[0]
        )
        # Each stage opens them again, and must not find that another job has replaced them.
        mapped = _pinned(mapped)
        given = {"temperature": temperature, "pressure": pressure, "cutoff": cutoff, "spacing": spacing}
        given |= {
            **slow,
            "dielectric": dielectric,
            "compressibility": compressibility,
            "model-timestep": model_timestep,
        }
        liquids = liquids_of(
            [mapped, *map(_pinned, others)], list(map(_pinned, references)), given, tolerances, vibrations
        )
        heating = heat_of(liquids, heat_capacity, conductivity) if has_heat else None
        terms = {name: value for name, value in terms.items() if value is not None}
        forces = _forces(run, liquids, temperature, **cutoff_options(liquids, cutoff, threads), **terms)
        control = Control(iterations, deadline, verbose, resume, seed, threads or available_cores())
        # A stage that the clock has cut short is not kept for a fit with more time.
        made_from, more = _made_from(liquids, [iterations, max_time, seed]), {"left_out": None}
        # BLAS threads would compete with the replicas, and change the order of sums.
        with threadpool_limits(1):
            fitting = Fitting(forces, liquids, control, heating)
            statics = run("statics.yaml", "Structure and pressure", fitting.statics, forces, **made_from)
            of_heat = {"heat": [heat_capacity, conductivity]} if heating else {}
            memory = run("memory.yaml", "Memory", fitting.memory, statics, **made_from, **of_heat)
            if len(liquids) > 2 and leave_out and max_time is None:
                more["left_out"] = _left_out(run, fitting, liquids, forces, **made_from)
            log.info("A last run, as the check")
            values = fitting.check(memory, output, more)
        if report is not None:
            from dpdtool.api.report import report_of_fit
            from dpdtool.api.simulate import simulate

            options = fitting.run_for_report(values["timestep"].value)
            trajectory = run(
                "model.h5md", "A run for the report", simulate, model=output, start=mapped, **options
            )
            scanned: list[str] = []
            if len(liquids) > 1:
                scanned, values["scan"] = fitting.scan(load_model(output))
            with _as_stage("analyze report"):
                report_of_fit(mapped, liquids[0].reference, trajectory, values, scanned, report, threads)
    return Result({**values, "start": str(mapped), "stages": os.fspath(stages.folder)})
