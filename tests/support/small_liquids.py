"""Liquids that GROMACS and LAMMPS run in a moment, with whatever settings a test adds."""

import os
from pathlib import Path

import numpy as np
from support.atomistic import VECTORS, run_gromacs, run_lammps

# Each release of GROMACS has its own layout of a .tpr. OTHER_GMX may name further builds to test with.
GROMACS_BUILDS = ["gmx", *os.environ.get("OTHER_GMX", "").split()]
TOPOLOGY = """
[ defaults ]
1 2
[ atomtypes ]
C 6 20 0 A 0.3 0.6
[ moleculetype ]
PAIR 1
[ atoms ]
1 C 1 PAIR A 1 0
2 C 1 PAIR B 1 0
[ bonds ]
1 2 1 0.15 20000
[ moleculetype ]
ONE 0
[ atoms ]
#ifdef CHARGED
1 C 1 ONE X 1 -1
#else
1 C 1 ONE X 1 0
#endif
#ifdef POSRES
[ position_restraints ]
1 1 1000 1000 1000
#endif
[ system ]
liquid
[ molecules ]
PAIR 100
ONE 25
"""
SETTINGS = {
    **{"dt": 0.004, "nsteps": 1000, "rvdw": 0.8, "rcoulomb": 0.8, "rlist": 0.95, "nstlist": 10},
    **{"tcoupl": "v-rescale", "tc-grps": "System", "tau-t": 0.1, "ref-t": 200, "ld-seed": 1},
    **{"gen-vel": "yes", "gen-temp": 200, "gen-seed": 1, "verlet-buffer-tolerance": -1},
    **dict.fromkeys(("nstxout", "nstvout", "nstfout"), 10),
}


def gromacs_input(folder: Path, settings: str = "", program: str = "gmx") -> Path:
    """100 molecules PAIR and 25 atoms ONE. `settings` are those of an .mdp, with semicolons between them."""
    rows = []
    for molecule, cell in enumerate(np.ndindex(5, 5, 5)):
        kind, names = ("PAIR", "AB") if molecule < 100 else ("ONE", "X")
        for place, name in enumerate(names):
            position = "".join(f"{x:8.3f}" for x in 0.42 * np.array(cell) + 0.15 + 0.0866 * place)
            rows.append(f"{molecule + 1:5}{kind:<5}{name:>5}{len(rows) + 1:5}{position}")
    (folder / "conf.gro").write_text("\n".join(["liquid", "225", *rows, "2.1 2.1 2.1", ""]))
    (folder / "topol.top").write_text(TOPOLOGY)
    given = dict(map(str.strip, one.split("=")) for one in settings.split(";") if one)
    (folder / "run.mdp").write_text(
        "".join(f"{key} = {value}\n" for key, value in (SETTINGS | given).items())
    )
    run_gromacs(folder, program, "grompp", "-f", "run", "-r", "conf", "-o", "run", "-maxwarn", 9)
    return folder / "run.tpr"


def gromacs_liquid(folder: Path, settings: str = "") -> dict:
    """The arguments that map it."""
    top = gromacs_input(folder, settings)
    run_gromacs(folder, "gmx", "mdrun", "-nt", 1, "-deffnm", "run")
    return {"trajectories": folder / "run.trr", "top": top}


def lammps_liquid(
    folder: Path, fixes: str, boundary: str = "p p p", steps: int = 1000, output: str = ""
) -> dict:
    """125 bonded pairs of the types 1 and 2 at a temperature of 1.5, of which 25 are the group `some`.

    The `fixes` have semicolons between them, as has any more thermo `output`. Gives the arguments that map
    it.
    """
    (folder / "pair.txt").write_text(
        "pair\n\n2 atoms\n1 bonds\n\nCoords\n\n1 0 0 0\n2 0.4 0.4 0.4\n\n"
        "Types\n\n1 1\n2 2\n\nBonds\n\n1 1 1 2\n"
    )
    run_lammps(
        folder,
        f"""
        units lj
        atom_style full
        boundary {boundary}
        lattice sc 0.25 origin 0.5 0.5 0.5
        region box block 0 5 0 5 0 5
        create_box 2 box bond/types 1 extra/bond/per/atom 1 extra/special/per/atom 1
        molecule pair pair.txt
        mass * 1
        create_atoms 0 box mol pair 1
        group some molecule <= 25
        group rest subtract all some
        pair_style lj/cut 2.0
        pair_coeff * * 0.5 0.9
        bond_style harmonic
        bond_coeff 1 100 0.6928
        velocity all create 1.5 1
        {fixes.replace(";", chr(10))}
        run 500
        write_data system.data
        dump frames all custom 10 run.dump id mol type mass xu yu zu {VECTORS}
        thermo_style custom step temp press pxx pyy pzz pxy pxz pyz {output.replace(";", chr(10))}
        thermo 50
        run {steps}
        """,
    )
    return {"trajectories": folder / "run.dump", "top": folder / "system.data", "timestep": 0.005}
