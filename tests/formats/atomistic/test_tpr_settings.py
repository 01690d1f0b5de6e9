"""What is read from a .tpr, against the .mdp that made it."""

import numpy as np
import pytest
from support.small_liquids import GROMACS_BUILDS, gromacs_input

from dpdtool.core.facts import Facts
from dpdtool.formats.atomistic.gromacs.tpr import read_tpr

PULL = "pull=yes; pull-ngroups=2; pull-group1-name=PAIR; pull-group2-name=ONE; pull-coord1-groups=1 2"
PULL += "; pull-coord1-k=9; pull-group1-pbcatom=1; pull-group2-pbcatom=201; pull-pbc-ref-prev-step-com=yes"
LAMBDAS = "init-lambda-state=0; nstexpanded=100; lmc-stats=no; lmc-move=metropolis; integrator=md-vv"
ANNEALING = "annealing=single; annealing-npoints=3; annealing-time=0 10 20; annealing-temp=200 300 300"
WALLS = "pbc=xy; nwall=2; wall-atomtype=C C; wall-type=12-6"
FACTS = {
    "": {},
    "tcoupl=nose-hoover; tau-t=1; pcoupl=parrinello-rahman; ref-p=1; compressibility=1e-5; tau-p=5": {},
    "mts=yes; coulombtype=pme; mts-level2-forces=longrange-nonbonded; define=-DCHARGED": {},
    "free-energy=yes; init-lambda-state=1; fep-lambdas=0 0.5 1": {},
    "integrator=sd": {"drag": "integrator = sd"},
    "integrator=bd": {"drag": "integrator = bd"},
    "integrator=md-vv; tcoupl=andersen-massive; nstcomm=1": {"drag": "tcoupl = andersen-massive"},
    "acc-grps=ONE; accelerate=0.1 0 0": {"flow": "acc-grps that are accelerated"},
    "cos-acceleration=0.1": {"flow": "a cos-acceleration"},
    "deform=0 0 0 0.01 0 0; deform-init-flow=yes": {"flow": "a box that deforms"},
    "electric-field-y=0.5 0 0 0": {"outside_force": "an electric field"},
    "define=-DPOSRES": {"outside_force": "position restraints"},
    "density-guided-simulation-active=yes; density-guided-simulation-group=ONE": {
        "outside_force": "density-guided-simulation-active = yes"
    },
    f"{PULL}; integrator=sd": {"outside_force": "pull = yes", "drag": "integrator = sd"},
    WALLS: {"outside_force": "walls", "open_axes": "z"},
    ANNEALING: {"changing_temperature": "annealing between 200 and 300 K"},
    "tc-grps=PAIR ONE; tau-t=1 1; ref-t=200 250": {
        "changing_temperature": "groups with a ref-t between 200 and 250 K"
    },
    f"simulated-tempering=yes; sim-temp-low=350; sim-temp-high=400; temperature-lambdas=0 1; {LAMBDAS}": {
        "changing_temperature": "simulated-tempering = yes"
    },
}


@pytest.mark.parametrize("program", GROMACS_BUILDS)
@pytest.mark.parametrize("settings", FACTS)
def test_facts_and_temperature(tmp_path, program, settings):
    atoms, temperature = read_tpr(path := gromacs_input(tmp_path, settings, program))
    found = atoms.facts_between(0, 30).record()
    assert {name: text.removeprefix(f"{path} has ") for name, text in found.items()} == FACTS[settings]
    assert temperature == (None if "changing_temperature" in found else 200)


def test_annealing_counts_only_while_it_lasts(tmp_path):
    assert read_tpr(gromacs_input(tmp_path, ANNEALING))[0].facts_between(10, 40) == Facts()


@pytest.mark.parametrize("program", [*GROMACS_BUILDS, "gmx_d"])
def test_frozen_atoms_constraints_and_charges(tmp_path, program):
    settings = "freezegrps=ONE; freezedim=Y N Y; constraints=all-bonds; define=-DCHARGED"
    atoms = read_tpr(gromacs_input(tmp_path, settings, program))[0]
    assert atoms.held.tolist() == [[False] * 3] * 200 + [[True, False, True]] * 25
    assert np.array_equal(atoms.constraints, np.arange(200).reshape(-1, 2))
    assert atoms.charges.tolist() == [0] * 200 + [-1] * 25
