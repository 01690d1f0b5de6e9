"""`fit-forces`."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Literal

from dpdtool.api.common.arguments import (
    Given,
    check_choice,
    check_count,
    check_outputs,
    open_between,
    positive,
)
from dpdtool.api.common.wrappers import gives_model, with_messages
from dpdtool.api.fits.delivery import deliver
from dpdtool.api.fits.records import with_record
from dpdtool.core.errors import InputError
from dpdtool.core.premises import given_charges
from dpdtool.core.results import Result
from dpdtool.core.smearing import with_coulomb_in_tables
from dpdtool.formats.provenance import provenance
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.report.fit_plots import forces_figure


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
    from dpdtool.api.fits.charges import WithoutCoulomb, charged_model, with_charges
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
    return deliver(fit, made, history, forces_figure, output, csv, plot)
