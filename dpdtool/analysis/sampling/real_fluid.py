"""What CoolProp says of the state that a run of one of its fluids is in."""

from typing import Any

from dpdtool.analysis.sampling.averages import series_mean
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import warn
from dpdtool.core.units import Quantity

_SIGNIFICANT = 3  # standard errors


def equation_beside(trajectory: Trajectory, pressure: Quantity) -> dict[str, Any] | str:
    """At the run's mean θ and density, or why there is nothing. `calibrated` is from the short runs."""
    from dpdtool.thermo import real_fluid

    observed, fluid = trajectory.observables, trajectory.metadata["fluid"]
    name = fluid["name"]
    temperature, error = series_mean(observed["internal_temperature"])
    molecules = observed["amounts"].values[:1].sum() * len(trajectory.topology)
    density = molecules / series_mean(observed["volume"])[0]
    try:
        vapour, liquid = real_fluid.coexistence(name, temperature)
        exact = real_fluid.properties(name, temperature, density)
    except (InputError, ValueError) as failure:
        return f"CoolProp gives no values for it ({failure})"
    if vapour < density < 0.99 * liquid:
        warn(f"{trajectory.name}: {name} would separate into vapour and liquid in this state.")
        return "its state is in the two-phase region"
    shown = real_fluid.as_shown(exact)
    noise = (pressure.error or 0) + abs(exact.pressure_slope) * (error if error > 0 else 0)
    if (
        abs(pressure.value - exact.pressure)
        > real_fluid.tolerances(exact, temperature).pressure + _SIGNIFICANT * noise
    ):
        warn(
            f"{trajectory.name}: its pressure is {pressure}, where that of {name} is {shown['pressure']}. "
            "The model is calibrated for one state. Make this the last stage's, and give no 'correction'."
        )
    calibrated = {key: Quantity(**one) for key, one in fluid["calibrated"].items()}
    return {"fluid": name, **shown, "calibrated": calibrated or None}
