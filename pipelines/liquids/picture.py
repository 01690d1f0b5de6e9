"""`picture.py FOLDER OUT.png`: a liquid's VACF, MSD and running viscosity, beside its model's."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import dpdtool

folder, figure = Path(sys.argv[1]), Figure(figsize=(10, 2.9), layout="constrained")
panels = [
    ("vacf", "normalised", "short", 1, "velocity autocorrelation", (0, 0.8)),
    ("diffusion", "msd", "long", 1, "MSD (nm²)", (0, 60)),
    ("viscosity", "running", "long", 1e3, "running viscosity (mPa s)", (0, 6)),
]
for axes, (analysis, curve, atomistic, scale, label, span) in zip(figure.subplots(1, 3), panels):
    for file, name, style in ((atomistic, "atomistic", "-"), ("short-fit-run", "dpdtool fit", "--")):
        curves = dpdtool.analyze(analysis, folder / f"{file}.h5md").curves[curve]
        shown = curves.x.values <= 1.2 * span[1]
        x, y, error = (values[shown] for values in (curves.x.values, curves.y[0].values, curves.y[0].errors))
        (line,) = axes.plot(x, y * scale, style, label=name, linewidth=2)
        axes.fill_between(
            x, (y - error) * scale, (y + error) * scale, color=line.get_color(), alpha=0.2, lw=0
        )
    axes.set(xlabel="time (ps)", ylabel=label, xlim=span)
    axes.spines[["top", "right"]].set_visible(False)
figure.axes[0].legend(frameon=False)
figure.savefig(sys.argv[2], dpi=100)
