"""The two fits, from files to files."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from dpdtool.api.arguments import Given, check_choice, check_count, check_outputs, open_between, positive
from dpdtool.api.fit_records import for_one_state, inherit_warnings, with_record
from dpdtool.api.models import ModelSource, as_file
from dpdtool.api.reporting import gives_model, with_messages
from dpdtool.core.errors import InputError
from dpdtool.core.premises import given_charges
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.smearing import with_coulomb_in_tables
from dpdtool.core.units import Units
from dpdtool.formats.curves_csv import write_curves
from dpdtool.formats.model_file import load_model, model_from_text, save_model
from dpdtool.formats.provenance import provenance
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.report.fit_plots import forces_figure, frictions_figure
from dpdtool.report.plots import save_figure

if TYPE_CHECKING:
    from dpdtool.fitting.outcome import Fit

_OF_A_MEMORY = ("memory", "fit")  # the records that no longer hold once frictions have replaced it


@gives_model
@with_messages
def fit_forces(
    trajectory: FilePath | Sequence[FilePath],
    *,
    output: FilePath,
    cutoff: Given = None,
    spacing: Given = None,
    pressure: Given = None,
    temperature: Given = None,
    bonded: str = "dihedrals",
    exclusions: int | None = None,
    local_density: bool = False,
    density_cutoff: Given = None,
    blocks: int = 10,
    solution: str = "global",
    begin: Given = None,
    end: Given = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    threads: int | None = None,
    method: str = "force-matching",
    dielectric: Given = None,
) -> Result:
    """Match pair and bonded forces to those of a trajectory, and write the model.

    Args:
        trajectory: A trajectory, as a file or open. Several are fitted at once, with the first one's
            defaults.
        output: The model file to write. The result's `model` is that model.
        cutoff: The range of the pair forces, in nm. Default: 2.75 site distances.
        spacing: The distance between knots, in nm. Default: 1/20 of the site distance.
        pressure: Constrain the virial to this pressure, in bar, or to the "recorded" one. Default: no
            constraint.
        temperature: The model's temperature, in K. Default: the trajectory's.
        bonded: Fit the bonded terms up to "none", "bonds", "angles" or "dihedrals". Default: "dihedrals".
        exclusions: Sites up to so many bonds apart get no pair force. Default: those that share a bonded
            term.
        local_density: Also fit an energy of each type's local density. Default: False.
        density_cutoff: The range of that density, in nm. Default: 1.6 site distances.
        blocks: How many blocks of frames give the errors. Default: 10.
        solution: "global" for all frames at once, or the mean of the "blocks". Default: "global".
        begin: Leave out earlier times, in ps. Default: keep all.
        end: Leave out later times, in ps. Default: keep all.
        csv: A CSV file for the curves. Default: none.
        plot: A .png, .svg or .pdf file for the plot. Default: none.
        threads: How many threads to use. Default: all cores.
        method: "force-matching", or "inverted-rdf", which needs no forces and gives only a start for
            `refine_model`. Default: "force-matching".
        dielectric: The solvent's relative permittivity. The model then keeps the sites' charges, and the rest
            of the forces are fitted around them. Default: none, and the sites are neutral.
    """
    from dpdtool.analysis.premises import checked, repeat_warnings
    from dpdtool.analysis.sampling.frames import fitted_temperature
    from dpdtool.api.fit_charges import WithoutCoulomb, charged_model, with_charges
    from dpdtool.fitting.forces import fit as matching
    from dpdtool.fitting.forces import inversion
    from dpdtool.fitting.forces.fit import BONDED_SITES, SOLUTIONS, ForceOptions

    check_choice("--method", method, ("force-matching", "inverted-rdf"))
    check_choice("--bonded", bonded, BONDED_SITES)
    check_choice("--solution", solution, SOLUTIONS)
    check_count("--blocks", blocks, 1, 1000)
    check_count("--exclusions", exclusions, 0, 100)
    check_count("--threads", threads, 1, 1024)
    paths = [trajectory] if isinstance(trajectory, str | os.PathLike) else list(trajectory)
    local_density = local_density or density_cutoff is not None
    if not paths:
        raise InputError("there is no trajectory to fit. Give one.")
    if method == "inverted-rdf" and (local_density or len(paths) > 1):
        raise InputError(
            "--method inverted-rdf: it takes one trajectory, and fits no local density. "
            "To add one afterwards, use refine --match rdf,pressure,compressibility."
        )
    check_outputs(paths, output, csv, plot)
    with ExitStack() as files:
        frames, *others = (files.enter_context(open_between(path, begin, end)) for path in paths)
        units, is_inverted = frames.units, method == "inverted-rdf"
        for one in (frames, *others):
            repeat_warnings(one)
        charged = None if dielectric is None else charged_model([frames, *others], dielectric)
        premises = given_charges(inversion.PREMISES if is_inverted else matching.PREMISES, charged)
        frames = checked(
            frames, {**premises, **(matching.PREMISES_OF_PRESSURE if pressure == "recorded" else {})}
        )
        others = [checked(one, given_charges(matching.PREMISES_OF_OTHERS, charged)) for one in others]
        target: float | Literal["recorded"] | None = None
        if pressure is not None:
            target = (
                "recorded" if pressure == "recorded" else parse_quantity(pressure, "bar", units, "--pressure")
            )
        options = ForceOptions(
            cutoff=positive(cutoff, "nm", units, "--cutoff"),
            spacing=positive(spacing, "nm", units, "--spacing"),
            pressure=target,
            temperature=positive(temperature, "K", units, "--temperature") or fitted_temperature(frames),
            bonded=bonded,
            exclusions=exclusions,
            blocks=blocks,
            solution=solution,
            local_density=local_density,
            density_cutoff=positive(density_cutoff, "nm", units, "--density-cutoff"),
            threads=threads,
        )
        if charged and not is_inverted:
            apart = charged.model_copy(
                update={"exclusions": matching.choose_terms([frames, *others], options)[3]}
            )
            frames, *others = views = [WithoutCoulomb(one, apart) for one in (frames, *others)]
            options = replace(options, known_pressure=views[0].pressure())
        fit = (
            inversion.invert_distributions(frames, options)
            if is_inverted
            else matching.match_forces(frames, options, others)
        )
        history = [entry for one in (frames, *others) for entry in one.metadata.get("provenance", [])]
        history.append(provenance(paths))
        made = with_charges(fit.model, charged) if charged else fit.model
        # An inverted RDF has the charges' force in it already.
        made = with_coulomb_in_tables(made, -1) if is_inverted else made
        made = with_record(made, "forces", fit.values, paths)
    return _deliver(fit, made, history, forces_figure, output, csv, plot)


@gives_model
@with_messages
def fit_frictions(
    trajectory: FilePath,
    *,
    output: FilePath,
    model: ModelSource,
    cutoff: Given = None,
    spacing: Given = None,
    estimator: str | None = None,
    window: str | tuple[str | float, str | float] | None = None,
    variant: str = "full",
    begin: Given = None,
    end: Given = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    threads: int | None = None,
) -> Result:
    """Fit radial and shear frictions to what a model's forces leave unexplained, and write it with them.

    Args:
        trajectory: A trajectory with velocities and forces in close frames, as a file or open.
        output: The model file to write. The result's `model` is that model.
        model: The model with the conservative forces, or its file.
        cutoff: The frictions' range, in nm. Default: 1.5 site distances, 1.8 for DPD input, and the force's
            cutoff for the variants n, nn and eff.
        spacing: The distance between knots, in nm. Default: 1/8 of the site distance.
        estimator: "integrated" or "instant". Default: "instant" for DPD input and for the variants n, nn and
            eff, and otherwise "integrated".
        window: The first and last lag to fit, in ps, as a pair or as "0.8:1.2". Default: from the data.
        variant: "full", "radial", or Izvekov and Rice's "n", "nn" or "eff". Default: "full".
        begin: Leave out earlier times, in ps. Default: keep all.
        end: Leave out later times, in ps. Default: keep all.
        csv: A CSV file for the curves. Default: none.
        plot: A .png, .svg or .pdf file for the plot. Default: none.
        threads: How many threads to use. Default: all cores.
    """
    from dpdtool.analysis.premises import checked, repeat_warnings
    from dpdtool.engine.evaluation import ForceEvaluator
    from dpdtool.fitting.frictions.fit import ESTIMATORS, PREMISES, FrictionOptions, match_frictions
    from dpdtool.fitting.frictions.variants import VARIANTS

    check_choice("--variant", variant, VARIANTS)
    if estimator is not None:
        check_choice("--estimator", estimator, ESTIMATORS)
    check_count("--threads", threads, 1, 1024)
    model = as_file(model)
    check_outputs([trajectory, model], output, csv, plot)
    forces = for_one_state(model, load_model(model), trajectory)
    with open_between(trajectory, begin, end) as frames:
        units = frames.units
        options = FrictionOptions(
            cutoff=positive(cutoff, "nm", units, "--cutoff"),
            spacing=positive(spacing, "nm", units, "--spacing"),
            estimator=estimator,
            window=None if window is None else _window(window, units),
            variant=variant,
            threads=threads,
        )
        repeat_warnings(frames)
        inherit_warnings(model, forces)
        ran = model_from_text(frames.metadata["model"], frames.name) if "model" in frames.metadata else None
        fit = match_frictions(
            checked(frames, PREMISES),
            forces,
            os.fspath(model),
            options,
            ForceEvaluator,
            bool(ran and ran.memory),
        )
        history = list(forces.provenance)
        history += [entry for entry in frames.metadata.get("provenance", []) if entry not in history]
        history.append(provenance([trajectory, model]))
        made = with_record(fit.model, "frictions", fit.values, [trajectory], _OF_A_MEMORY)
    return _deliver(fit, made, history, frictions_figure, output, csv, plot)


def _window(window: str | Sequence[str | float], units: Units) -> tuple[float, float]:
    ends = window.split(":") if isinstance(window, str) else window
    if len(ends) != 2:
        raise InputError(f"--window: '{window}' is not two times. Write it like 0.8:1.2.")
    first, last = (parse_quantity(end, "ps", units, "--window") for end in ends)
    if not 0 <= first <= last:
        raise InputError(f"--window: '{window}' is negative or runs backwards. Write it like 0.8:1.2.")
    return first, last


def _deliver(
    fit: "Fit",
    model: Model,
    history: list[dict[str, Any]],
    figure: Callable[..., Any],
    output: FilePath,
    csv: FilePath | None,
    plot: FilePath | None,
) -> Result:
    result = Result(fit.values, fit.curves)
    result.draw = partial(figure, fit.curves, fit.values)
    if plot is not None:
        save_figure(result.plot(), plot)
    if csv is not None:
        write_curves(csv, fit.curves)
    save_model(model.model_copy(update={"provenance": history}), output)
    return result
