"""Figure 3 of Lísal et al.: R1's equilibrium against temperature. Usage: figure3.py RUN.h5md... FIGURE"""

import sys

import numpy as np
from matplotlib.figure import Figure

import dpdtool


def kramers_conversion(temperature):
    """The root of λ/[2(1 − λ)²] = exp[(2μ_A − μ_A2)/kT], where eq. 18's two flows balance."""
    constant = np.exp((2 * 5129.1 - 9984.6) / temperature)
    return 1 + (1 - np.sqrt(1 + 8 * constant)) / (4 * constant)


*paths, picture = sys.argv[1:]
runs = dpdtool.analyze_kinetics(paths)["trajectories"]
if unsettled := [run["name"] for run in runs if run["plateau_begin"] is None]:
    print(f"Not at equilibrium, so raise R1_TIME: {', '.join(unsettled)}")
figure = Figure((5, 3.6), layout="constrained")
axes = figure.subplots()
temperatures = np.linspace(290, 850, 200)
axes.plot(temperatures, kramers_conversion(temperatures), color="black", lw=1, label="Kramers theory")
print(f"{'run':20}{'T (K)':>8}{'λ':>9}{'λ − theory':>12}")
for kind, label, style in (("constant", "constant μ", "o"), ("local", "μ(θ), eq. 17", "x")):
    chosen = [run for run in runs if kind in run["name"]]
    points = [(run["temperature"].value, run["conversion"].value) for run in chosen]
    axes.plot(*np.transpose(points), style, fillstyle="none", label=label)
    for run, (temperature, conversion) in zip(chosen, points):
        difference = conversion - kramers_conversion(temperature)
        print(f"{run['name']:20}{temperature:8.1f}{conversion:9.4f}{difference:12.4f}")
axes.set(xlabel="final temperature (K)", ylabel="conversion λ")
axes.legend(frameon=False)
figure.savefig(picture, dpi=150)
