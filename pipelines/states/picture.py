"""`picture.py OUT.png FOLDER...`: the models' predictions, against long atomistic runs in the same states."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from table import fitted_states, place_of, predictions

ROWS = {
    "density": ("density (kg/m³)", 1),
    "diffusion": ("D (10⁻⁹ m²/s)", 1e9),
    "viscosity": ("η (mPa s)", 1e3),
}
TITLES = {"dmso": "DMSO", "ccl4": "CCl₄", "water": "water", "methanol-water": "methanol and water, 298 K"}
STYLES = {
    "model, in a fitted state": {"marker": "s", "color": "#0072b2", "markerfacecolor": "white"},
    "model, predicted": {"marker": "s", "color": "#0072b2"},
    "atoms, not fitted": {"marker": "o", "color": "#d55e00", "markerfacecolor": "none", "markersize": 9},
}


def draw(axes, points: list[tuple[float, dict]], scale: float, style: dict) -> None:
    x, y, error = np.array([(at, one["value"], one["error"] or 0) for at, one in points]).reshape(-1, 3).T
    axes.errorbar(x, scale * y, scale * error, linestyle="none", **{"markersize": 5, **style})


folders = list(map(Path, sys.argv[2:]))
figure = Figure(figsize=(2.7 * len(folders), 6.4), layout="constrained")
for column, folder in zip(figure.subplots(3, len(folders), sharex="col", squeeze=False).T, folders):
    found, is_mixture = list(predictions(folder)), "-" in folder.name
    fitted = [
        (
            100 - 100 * own["composition"].get("SOL", 0) if is_mixture else own["temperature"]["value"],
            own | one,
        )
        for one in fitted_states(folder)
        for own in [one["conditions"]]
    ]
    predicted = [(place_of(state), own) for state, own, _ in found if "failed" not in own]
    atoms = [(place_of(state), figures) for state, _, figures in found if figures]
    for axes, (key, (label, scale)) in zip(column, ROWS.items()):
        line = sorted((at, scale * own[key]["value"]) for at, own in fitted + predicted)
        axes.plot(*zip(*line), color="#0072b2", linewidth=0.8)
        for points, style in zip((fitted, predicted, atoms), STYLES.values()):
            draw(axes, [(at, own[key]) for at, own in points], scale, style)
        axes.set_ylabel(label if folder is folders[0] else "")
        axes.set_ylim(bottom=None if key == "density" else 0)
        axes.spines[["top", "right"]].set_visible(False)
    column[0].set_title(TITLES.get(folder.name, folder.name), fontsize=11)
    column[-1].set_xlabel("methanol (mole %)" if is_mixture else "temperature (K)")
handles = [Line2D([], [], linestyle="none", label=label, **style) for label, style in STYLES.items()]
figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
figure.savefig(sys.argv[1], dpi=100)
