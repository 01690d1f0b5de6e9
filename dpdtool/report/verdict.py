"""The verdict: for each property, whether a model is within a stated tolerance or within the errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpdtool.calibrate.verdict import (
    STANDARD_ERRORS,
    TOLERANCES,
    Outcome,
    outcome_of,
    reduced_pressure_tolerance,
)
from dpdtool.core.results import Curves
from dpdtool.core.units import Quantity, signed
from dpdtool.report.entries import Entry, standard_for
from dpdtool.report.status import (
    FITTED,
    PREDICTED,
    skips_vibrations,
    status_of,
    too_rare,
    uncertainty_of,
    unconverged_fits,
    was_fitted_to_too_little,
)
from dpdtool.report.text import aligned

_VACF_SPAN, _VACF_DECAY_TIMES = 1.0, 10  # in ps, and in reduced units
_SAME_BOX = 0.03
_DECAYED, _UNLIKE_SPANS = 0.1, 2  # where the fit of a survival ends, and a ratio of two fits' lengths


@dataclass(frozen=True)
class Comparison:
    difference: Quantity  # the model's less the reference's, in the unit "%", "rms" or that of a pressure
    tolerance: float
    unsettled: bool = False  # one of the two has no plateau

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.difference.value, self.difference.error or 0, self.tolerance)

    def _with_unit(self, text: str) -> str:
        return text + {"%": "%", "reduced": ""}.get(self.difference.unit, f" {self.difference.unit}")

    def difference_text(self) -> str:
        value, error = self.difference.value, self.difference.error
        if self.difference.unit == "rms":
            return f"{value:.3f} rms"
        places = max(0, 1 - math.floor(math.log10(self.tolerance)))
        return self._with_unit(signed(value, places) + (f" ± {error:.{places}f}" if error else ""))

    def tolerance_text(self) -> str:
        return self._with_unit(f"{self.tolerance:g}")


@dataclass(frozen=True)
class Finding:
    key: str
    label: str
    comparison: Comparison | str  # or why there is none
    status: str | None
    against: str | None = None  # what it is compared with, if the page leaves a doubt


@dataclass(frozen=True)
class Verdict:
    name: str
    findings: list[Finding]
    unconverged: list[str]
    from_too_little: bool
    uncertainty: dict[str, Any]  # as its last fit recorded it

    def summary(self) -> str:
        judged = [(one, one.comparison) for one in self.findings if isinstance(one.comparison, Comparison)]
        agreeing = [one for one, found in judged if found.outcome is not Outcome.OUTSIDE]
        missed = "; ".join(one.label for one, _ in judged if one not in agreeing)
        predicted = sum(one.status == PREDICTED for one in agreeing)
        text = f"{len(agreeing)} of {len(judged)} properties agree with the reference"
        text += (
            f", {predicted} of them predicted." if agreeing and any(one.status for one in agreeing) else "."
        )
        return text + (f" Outside: {missed}." if missed else "") + self._uncertainty_text()

    def _uncertainty_text(self) -> str:
        if not self.uncertainty:
            return ""
        found, names = self.uncertainty, {"diffusion": "D", "viscosity": "η"}
        sizes = " and ".join(f"in {name} by {found[key].value:.0%}" for key, name in names.items())
        runs = [
            f"{found['halved_by'][key]} for {name}" for key, name in names.items() if found["halved_by"][key]
        ]
        halving = f" An atomistic run of {' and of '.join(runs)} would halve that." if runs else ""
        return f" In one standard error, the model may differ from the true liquid {sizes}.{halving}"

    def alarm(self) -> str | None:
        fits = " and ".join(self.unconverged)
        alarms = [f"Its fit ({fits}) did not converge, so fitted properties may be off too."] if fits else []
        if self.from_too_little:
            alarms.append(
                "It was fitted to a run that is too short for this liquid. Its D may be too high and its "
                "viscosity too low, even if both agree with that run."
            )
        return " ".join(alarms) or None

    def as_values(self) -> dict[str, Any]:
        properties = {
            one.key: {
                "outcome": found.outcome.value,
                "status": one.status,
                "difference": found.difference,
                "tolerance": Quantity(found.tolerance, None, found.difference.unit),
                **({"against": one.against} if one.against else {}),
            }
            for one in self.findings
            if isinstance(found := one.comparison, Comparison)
        }
        return {
            "verdict": properties,
            "unconverged_fits": self.unconverged,
            "uncertainty": self.uncertainty or None,
        }


def _lacking(pair: tuple[Entry, Entry], *path: str) -> str | None:
    names = [entry.label for entry in pair if entry.value(*path) is None]
    return f"{' and '.join(names)} {'give' if len(names) > 1 else 'gives'} none" if names else None


def _relative(pair: tuple[Entry, Entry], tolerance: str, *path: str) -> Comparison | str:
    if reason := _lacking(pair, *path):
        return reason
    reference, model = (entry.value(*path) for entry in pair)
    unsettled = any(entry.value(path[0], "converged") is False for entry in pair)
    return _share(reference, model, tolerance, unsettled)


def _share(reference: Quantity, model: Quantity, tolerance: str, unsettled: bool = False) -> Comparison | str:
    if reference.value <= STANDARD_ERRORS * (reference.error or 0):
        return "the reference's is lost in noise"
    error = math.hypot(model.error or 0, reference.error or 0) / reference.value
    difference = Quantity(100 * (model.value / reference.value - 1), 100 * error or None, "%")
    return Comparison(difference, round(100 * TOLERANCES[tolerance], 6), unsettled)


def _pressure(pair: tuple[Entry, Entry]) -> Comparison | str:
    if reason := _lacking(pair, "thermo", "pressure"):
        return reason
    reference, model = (entry.value("thermo", "pressure") for entry in pair)
    tolerance = TOLERANCES["pressure"]
    if pair[0].units.name == "reduced":
        temperature = pair[1].value("thermo", "temperature") or Quantity(1, None, "")
        ideal = pair[0].sites / np.linalg.det(pair[0].box) * temperature.value
        tolerance = reduced_pressure_tolerance(ideal)
    error = math.hypot(model.error or 0, reference.error or 0)
    return Comparison(Quantity(model.value - reference.value, error or None, model.unit), tolerance)


def _rms(both: list[Curves], end: float, tolerance: float, columns: int | None = None) -> Comparison | str:
    """Of the columns that they share, the one that is furthest off, on the points of the coarser curve."""
    coarse = max((one.x.values for one in both), key=lambda x: x[1] - x[0])
    x = coarse[coarse <= min(end, *(one.x.values[-1] for one in both)) * (1 + 1e-9)]
    found, others = [], {y.name: y for y in both[1].y}
    for first in (y for y in both[0].y[:columns] if y.name in others and len(x) > 1):
        sides = list(zip(both, (first, others[first.name])))
        reference, model = (np.interp(x, one.x.values, y.values) for one, y in sides)
        errors = [np.interp(x, one.x.values, y.errors) for one, y in sides if y.errors is not None]
        noise = float(np.sqrt(np.nansum(np.square(errors)) / len(x)))
        difference = float(np.sqrt(np.mean((model - reference) ** 2)))
        found.append(Comparison(Quantity(difference, noise or None, "rms"), tolerance))
    order = list(Outcome)
    return max(
        found,
        key=lambda one: (order.index(one.outcome), one.difference.value),
        default="their curves have too little in common",
    )


def _rdf(pair: tuple[Entry, Entry], rare: list[str]) -> Comparison | str:
    """Out to the forces' cutoff and without the `rare` pairs of types, as in `refine`."""
    if reason := _lacking(pair, "rdf"):
        return reason
    model = pair[1].model
    cutoffs = [one.force.cutoff for one in model.pairs if one.force] if model else []
    reference, own = (entry.results["rdf"].curves["rdf"] for entry in pair)
    own = Curves(own.x, [y for y in own.y if y.name.removeprefix("g ") not in rare])
    return _rms([reference, own], max(cutoffs, default=np.inf), TOLERANCES["rdf"])


def _vacf(pair: tuple[Entry, Entry]) -> Comparison | str:
    if skips_vibrations(pair[1]):
        return "the model doesn't follow its sites' vibrations"
    if reason := _lacking(pair, "vacf", "decay_time"):
        return reason
    is_reduced = pair[0].units.name == "reduced"
    end = _VACF_DECAY_TIMES * pair[0].value("vacf", "decay_time").value if is_reduced else _VACF_SPAN
    return _rms([entry.results["vacf"].curves["normalised"] for entry in pair], end, TOLERANCES["vacf"])


def _have_one_box(pair: tuple[Entry, Entry]) -> bool:
    return bool(np.abs(pair[0].box - pair[1].box).max() <= _SAME_BOX * np.diag(pair[0].box).min())


def _currents(pair: tuple[Entry, Entry]) -> Comparison | str:
    """For twice as long as the reference's stay above 0.1."""
    if not _have_one_box(pair):
        return "the boxes differ, and so do their waves"
    if reason := _lacking(pair, "currents", "viscosity"):
        return reason
    both = [entry.results["currents"].curves["currents"] for entry in pair]
    faded = np.argmax(np.append(both[0].y[0].values, 0) < 0.1) - 1
    return _rms(both, 2 * both[0].x.values[faded], TOLERANCES["currents"], columns=1)


def _diffusion(pair: tuple[Entry, Entry]) -> Iterator[tuple[str, str, Comparison | str]]:
    """Periodic images slow diffusion, so unlike boxes are compared after the correction for that."""
    if pair[0].sites != pair[1].sites and not _have_one_box(pair):
        yield (
            "diffusion",
            "D with Yeh-Hummer",
            _relative(pair, "diffusion", "diffusion", "diffusion_yeh_hummer"),
        )
        return
    yield "diffusion", "Diffusion, D", _relative(pair, "diffusion", "diffusion", "diffusion")
    section = "by_molecule" if pair[0].value("diffusion", "by_molecule") else "by_type"
    components = pair[0].value("diffusion", section) or {}
    for name in components if len(components) > 1 else ():
        yield f"diffusion {name}", f"D of {name}", _relative(pair, "diffusion", "diffusion", section, name)


def _short_residence(pair: tuple[Entry, Entry]) -> Comparison | str:
    """The decay is not truly two exponentials, so τs depends on the lags that it was fitted over."""
    if reason := _lacking(pair, "survival", "tau_short"):
        return reason
    both = [entry.results["survival"].curves["survival"] for entry in pair]
    shortest = min(entry.value("survival", "tau_short").value for entry in pair)
    for entry, own, other in zip(pair, both, both[::-1]):
        if own.x.values[1] > shortest:
            return f"the frames of {entry.label} are too far apart to show it"
        if own.y[0].values[-1] > _DECAYED and other.x.values[other.y[0].values > _DECAYED][-1] > (
            _UNLIKE_SPANS * own.x.values[-1]
        ):
            return f"{entry.label} shows much less of the decay, which changes the fit"
    return _relative(pair, "residence", "survival", "tau_short")


def judge(reference: Entry, model: Entry, close: Entry | None = None) -> Verdict:
    """`close` is a short run of the same liquid, which stands in for whatever the reference lacks."""
    references, findings = [reference, *filter(None, [close])], []

    def pair_for(*path: str) -> tuple[Entry, Entry]:
        return standard_for(references, *path), model

    def add(
        key: str, label: str, pair: tuple[Entry, Entry], found: Comparison | str, target: str = ""
    ) -> None:
        against = pair[0].label if close else None
        is_slow = key == "viscosity" or key.startswith("diffusion")
        if is_slow and skips_vibrations(model) and not pair[0].value("chains", "relaxation_time"):
            found = f"the chains of {pair[0].label} don't relax, and until then their centres move faster"
        findings.append(Finding(key, label, found, status_of(model, target or key), against))

    def add_relative(key: str, label: str, tolerance: str, *path: str, target: str = "") -> None:
        add(key, label, pair := pair_for(*path), _relative(pair, tolerance, *path), target)

    rare = [label.removeprefix("pair ") for label in too_rare(model) if label.startswith("pair ")]
    left_out = f", without {', '.join(rare)}" if rare else ""
    add("rdf", f"Structure, g(r){left_out}", pair := pair_for("rdf"), _rdf(pair, rare))
    add("pressure", "Pressure", pair := pair_for("thermo", "pressure"), _pressure(pair))
    add_relative("density", "Density", "density", "thermo", "density")
    add_relative("temperature", "Temperature", "temperature", "thermo", "temperature")
    if reference.value("chains", "radius_of_gyration"):
        add_relative(
            "size", "Radius of gyration", "distances", "chains", "radius_of_gyration", target="distances"
        )
        add_relative("relaxation", "Relaxation time", "residence", "chains", "relaxation_time")
    add("vacf", "Velocity autocorrelation", pair := pair_for("vacf"), _vacf(pair))
    add("currents", "Transverse currents", pair := pair_for("currents"), _currents(pair))
    for key, label, found in _diffusion(pair := pair_for("diffusion", "diffusion")):
        add(key, label, pair, found, "diffusion" if key == "diffusion" else "diffusion of a component")
    add_relative("viscosity", "Viscosity, η", "viscosity", "viscosity", "viscosity")
    by_waves = ("viscosity_currents", "η from the currents", "viscosity", "currents", "viscosity")
    add_relative(*by_waves, target="viscosity of currents")
    add("tau_short", "Residence, τs", pair := pair_for("survival"), _short_residence(pair))
    add_relative("tau_msd", "Residence, τMSD", "residence", "survival", "tau_msd")
    return Verdict(
        model.label, findings, unconverged_fits(model), was_fitted_to_too_little(model), uncertainty_of(model)
    )


def with_compressibility(verdict: Verdict, found: Quantity | None, target: Quantity) -> Verdict:
    """As the fit's last runs measured it, since no run at one density gives it as well."""
    comparison = _share(target, found, "compressibility") if found else "the model blew up in a strained box"
    finding = Finding("compressibility", "Compressibility", comparison, FITTED, "the fit's target")
    after = [one.key for one in verdict.findings].index("pressure") + 1
    return replace(verdict, findings=[*verdict.findings[:after], finding, *verdict.findings[after:]])


def verdict_as_text(verdict: Verdict) -> str:
    rows = [["", "", "difference", "tolerance", ""]]
    for one in verdict.findings:
        if isinstance(found := one.comparison, Comparison):
            difference = found.difference_text() + "?" * found.unsettled
            rows.append([one.label, found.outcome, difference, found.tolerance_text(), one.status or ""])
        else:
            rows.append([one.label, "not compared", "", "", ""])
    return "\n".join(filter(None, [f"{verdict.name}: {verdict.summary()}", verdict.alarm(), aligned(rows)]))
