"""Every analysis and fit on every kind of run: which answer, which warn and which refuse."""

import json
import re
from pathlib import Path

import click
import pytest
from support.kinds_of_run import RUNS, run_of_kind

from dpdtool.calibrate.loop import Calibration
from dpdtool.cli.analyze import cli as analyze
from dpdtool.cli.main import COMMANDS
from dpdtool.core.errors import RunError
from dpdtool.report import page

# .  answers, without any warning      W  answers, and warns of the cause
# R  refuses, and names the cause      -  refuses, since the run has no such thing to measure
TABLE = """
                  rest  energy  uneven  sheared  driven  walled  frozen  slab  layers  langevin  staged
bonded            .     .       .       .        .       .       .       .     .       .         W
chains            .     .       .       .        .       .       .       .     .       W         W
clusters          .     .       .       .        .       .       .       .     .       .         W
profile           .     .       .       .        .       .       .       .     .       .         W
membrane          -     -       -       R        R       R       R       -     -       -         -
rdf               .     .       .       W        W       W       W       W     .       .         W
stress-profile    -     -       -       R        R       R       R       .     .       -         -
structure-factor  .     .       .       R        W       W       W       .     .       .         W
tension           -     -       -       R        R       R       R       .     .       -         -
currents          .     .       R       R        R       R       R       R     W       W         W
diffusion         .     .       .       .        W       W       .       W     W       W         W
ionic-conductivity -    -       -       R        -       -       -       -     -       -         -
survival          .     .       W       W        W       W       W       W     W       W         W
vacf              .     .       .       .        .       .       .       W     W       W         W
viscosity         .     .       .       R        R       R       R       R     W       W         W
conductivity      -     R       -       R        R       -       -       R     -       -         -
flow              .     .       .       .        .       .       .       W     .       W         W
thermo            .     .       .       .        .       .       W       W     .       .         W
kinetics          -     .       -       -        -       -       -       -     -       -         -
report            .     .       W       W        W       W       W       W     W       W         W
fit-forces        .     .       .       W        W       W       W       W     .       .         W
fit-frictions     .     .       R       R        R       R       R       W     W       W         W
refine            .     .       .       R        R       R       R       W     W       W         W
fit-memory        .     .       R       R        R       R       R       R     W       W         W
fit               .     .       R       R        R       R       R       R     W       W         .
"""
KINDS, *ROWS = (line.split() for line in TABLE.strip().splitlines())
CAUSES = {
    "energy": "it is a mixture",
    "uneven": "uneven intervals",
    "sheared": "shear",
    "driven": "wall",
    "walled": "wall",
    "frozen": "frozen",
    "slab": "as a slab",
    "layers": "as in layers",
    "langevin": "doesn't conserve momentum",
    "staged": "stages are at 1.5 and 1",
}
NOTHING_TO_MEASURE = "no layers stand out|no internal energy|records no ions|it has no membrane"
# The faint tail of a soft fluid's survival is noise, which differs between processors, and is no premise.
BY_CHANCE = "the long residence time is extrapolated"
DRAWN = ("uneven", "slab")  # the report's pictures are slow to draw, and say nothing of a premise
STOPPED = "far enough"
FORCES = ("--cutoff", 1, "--exclusions", 0, "--bonded", "bonds")
OPTIONS = {
    "clusters": ("--types", "P"),
    "report": ("-o", "report.html"),
    "fit-forces": (*FORCES, "--end", 70),
    "fit-frictions": ("--model", "model.yaml", "--end", 70),
    "refine": ("model.yaml",),
    "fit-memory": ("--model", "model.yaml"),
    "fit": (*FORCES, "--compressibility", "none"),
}


def command_line(command, kind):
    run, options = run_of_kind(kind), (*OPTIONS.get(command, ()), "--threads", 1)
    if command in COMMANDS:
        given = ("--reference", run) if command == "refine" else (run,)
        return command, *given, "--begin", 30, *options, "-o", "fitted.yaml"
    # Left to itself, an analysis would take the last stage alone. `fit` always does.
    begin = ("--begin", 10) if kind == "staged" else ()
    return "analyze", command, run, *begin, *(() if command == "kinetics" else options)


def verdict(outcome, cause):
    """A symbol of the table, or else all that was said."""
    warnings, errors = (
        re.findall(f"^{word}: (.*)", outcome.stderr, re.MULTILINE) for word in ("warning", "error")
    )
    warnings = [text for text in warnings if BY_CHANCE not in text]
    if outcome.status == 0 or [error[: len(STOPPED)] for error in errors] == [STOPPED]:
        if not warnings:
            return "."
        if any(re.search(cause, text.partition(".h5md: ")[2]) for text in warnings):
            return "W"
    elif outcome.status == 2 and len(errors) == 1:
        if re.search(NOTHING_TO_MEASURE, errors[0]):
            return "-"
        if re.search(cause, errors[0].partition(".h5md: ")[2]):
            return "R"
    return "\n".join(warnings + errors)


@pytest.mark.parametrize("kind", KINDS)
def test_each_command_answers_warns_or_refuses_as_the_table_says(dpdtool, monkeypatch, kind):
    def stop(*arguments):
        raise RunError(STOPPED)

    # The fits that run a model have said all that they will about their input before its first run.
    monkeypatch.setattr(Calibration, "iterate", stop)
    if kind not in DRAWN:
        monkeypatch.setattr(page, "_figure", lambda panel: "")
    model = RUNS["frozen" if kind == "frozen" else "rest"]["model"]
    Path("model.yaml").write_text(json.dumps(model | {"units": "reduced"}))
    wrong = {}
    for command, *expected in ROWS:
        found = verdict(dpdtool(*command_line(command, kind)), CAUSES.get(kind, "no cause is known"))
        if found != expected[KINDS.index(kind)]:
            wrong[command] = found
    assert not wrong, "\n".join(f"{command}: {found}" for command, found in wrong.items())


def test_the_table_has_every_analysis_and_fit():
    fits = {name for name in COMMANDS if name.startswith(("fit", "refine"))}
    assert {row[0] for row in ROWS} == {*analyze.list_commands(click.Context(analyze)), *fits}
