"""`picture.py OUTPUT FOLDER...` draws the alkanes' density, size and motion against their length."""

import sys

import numpy as np
from matplotlib.figure import Figure
from table import COLUMNS, predictions

output, *folders = sys.argv[1:]
melts = {int(melt[1:]): found for melt, found in predictions(folders).items() if melt.startswith("c")}
sources = {"atoms": {length: atoms for length, (atoms, _) in melts.items()}}
for length, (_, models) in melts.items():
    for name in (name for name in models if not name.endswith(".long")):
        sources.setdefault(f"model of {name.upper().replace('+', ' and ')}", {})[length] = models[name]

figure = Figure((11, 3), layout="constrained")
for axes, title in zip(figure.subplots(1, 4), ("density, kg/m³", "R, nm", "τ, ps", "D, 10⁻⁹ m²/s")):
    key, size, *_ = COLUMNS[title]
    for (label, found), style in zip(sources.items(), ("ko-", "C1s", "C0D", "C2^")):
        values, errors = (
            np.transpose([(one[key]["value"], one[key]["error"]) for one in found.values()]) / size
        )
        axes.errorbar(list(found), values, errors, fmt=style, label=label, fillstyle="none", linewidth=1)
    axes.set(xscale="log", yscale="log" if key in ("diffusion", "relaxation_time") else "linear")
    axes.set(xlabel="carbons", ylabel=title)
    axes.set_xticks(list(melts), list(map(str, melts)))
    axes.set_xticks([], minor=True)
figure.axes[1].legend(frameon=False, fontsize=8, loc="upper left")
figure.savefig(output, dpi=110)
