"""Every option that a message names exists in the command that prints it, or follows its own command's name.

Here that is checked in the source. conftest.py checks it for all that any test makes a command print.
"""

from collections import defaultdict
from contextlib import nullcontext

import pytest
from support.advice import OPTION, check_printed, options_of_commands, wrong_advice
from support.call_graph import definitions, reached_from

from dpdtool.analysis.catalogue import analyses
from dpdtool.api.fit import SHARED_OPTIONS
from dpdtool.core.advice import with_command
from dpdtool.core.errors import InputError
from dpdtool.core.messages import collect, on_behalf_of, repeat, warn

# These are handed to a function that calls them on their own commands' behalf.
BORROWED = {
    "fit": [
        "dpdtool.api.map.map_trajectory",
        "dpdtool.api.fit_forces.fit_forces",
        "dpdtool.api.refine.refine_model",
        "dpdtool.api.fit_memory.fit_memory",
        "dpdtool.api.simulate.simulate",
    ],
    "analyze report": ["dpdtool.analysis.kinetics.summary.kinetics"],
}


def roots_of(command):
    name = command.removeprefix("analyze ")
    if command == "analyze report":
        return ["dpdtool.cli.analyze.report"]
    if name in analyses():
        return ["dpdtool.api.analyze.analyze", f"{analyses()[name].measure.__module__}.ANALYSIS"]
    return [f"dpdtool.cli.{name.replace('-', '_')}.cli"]


def test_every_message_in_the_source_names_options_of_the_commands_that_can_come_to_it():
    printers, wrong = defaultdict(list), []
    for command in options_of_commands():
        for name in reached_from(roots_of(command), BORROWED.get(command, ())):
            printers[name].append(command)
    for name, definition in definitions().items():
        for place, text in definition.strings:
            if name == "dpdtool.api.fit.SHARED_OPTIONS" or not OPTION.search(text):
                continue
            # An option that stands alone, or before its value, is the place of a fault: the user gave it.
            is_place = OPTION.fullmatch(text.removesuffix(" {}"))
            faults = [wrong_advice(text, command) for command in printers[name] or options_of_commands()]
            if all(faults) if is_place or not printers[name] else any(faults):
                wrong.append(f"{place}: {next(filter(None, faults))[0]}")
    assert not wrong, "\n".join(wrong)


def test_the_search_of_the_source_follows_calls_across_the_package():
    reached = reached_from(roots_of("refine"))
    assert {
        "dpdtool.api.fits.calibrating.warn_unless_converged",
        "dpdtool.calibrate.loop.Calibration:iterate",
    } <= reached
    assert "dpdtool.api.map.map_trajectory" not in reached


@pytest.mark.parametrize("command", SHARED_OPTIONS)
def test_fit_has_the_options_that_it_shares_with_a_stage(command):
    assert (
        set(SHARED_OPTIONS[command].split()) <= options_of_commands()["fit"] & options_of_commands()[command]
    )


@pytest.mark.parametrize(
    ("line", "is_sound"),
    [
        ("warning: Use a later --begin.", True),
        ("warning: Map it again with --thermo.", False),
        ("warning: Map it again with `map --thermo md.edr --top md.tpr`.", True),
        ("note: Try analyze diffusion --lag 2ps.", True),
        ("note: Try analyze rdf --lag 2ps.", False),
        ("error: Give the file of `csg_map --cg`.", True),
        ("error: Give `--thermo`.", False),
    ],
)
def test_the_check_of_what_is_printed(line, is_sound):
    with nullcontext() if is_sound else pytest.raises(AssertionError):
        check_printed(["refine", "model.yaml"], line)


def test_work_for_another_command_names_it_before_its_own_options_only():
    said = "Change --window or --cutoff 1, or `map --top x --units lj`, or refine --seed."
    meant = said.replace("--window", "fit-frictions --window")
    with collect() as outer:
        with pytest.raises(InputError) as failure, on_behalf_of("fit-frictions", ["--cutoff"]):
            warn(said)
            raise InputError(said)
        repeat("model.yaml", [with_command(said, "fit-frictions")])
    assert outer.warnings == [meant] == [str(failure.value)]
