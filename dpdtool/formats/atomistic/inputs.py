"""An atomistic run as a whole: its files recognised, its units settled, and its clocks set."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dpdtool.core.atoms import Atoms
from dpdtool.core.errors import InputError
from dpdtool.core.messages import note, progress, warn
from dpdtool.core.units import PHYSICAL, Units
from dpdtool.formats.atomistic.dump_index import DumpIndex, index_dump, is_dump
from dpdtool.formats.atomistic.frame_file import FrameFile
from dpdtool.formats.atomistic.lammps_data import read_data_file
from dpdtool.formats.atomistic.lammps_dump import DumpFile
from dpdtool.formats.atomistic.lammps_units import UnitStyle, choose_style
from dpdtool.formats.atomistic.position_files import DcdFile, XtcFile
from dpdtool.formats.atomistic.topologies import (
    LIBRARY_FORMATS,
    format_suffix,
    lammps_atoms,
    read_library_topology,
)
from dpdtool.formats.atomistic.trr import TrrFile
from dpdtool.formats.text import open_input

# No atomistic run takes steps this long, in ps
LONGEST_TIMESTEP = 0.1


class AtomisticRun:
    def __init__(self, paths: Sequence[Path], top: Path | None, units_option: str | None) -> None:
        self.style: UnitStyle | None = None  # set if a trajectory is in LAMMPS's units
        self._units_option = units_option
        for path in (*paths, *([top] if top else [])):
            open_input(path).close()
        self._data = read_data_file(top) if top and format_suffix(top) not in LIBRARY_FORMATS else None
        self._dumps: dict[Path, DumpIndex] = {}
        with progress("Indexing", len(paths), "files") as advance:
            for path in paths:
                if is_dump(path):
                    self._dumps[path] = index_dump(path)
                advance(1)
        self.files = [file for file in map(self._open, paths) if len(file.steps)]
        if not self.files:
            raise InputError(f"{paths[0]}: it holds no complete frame. Check that the run wrote any.")
        if units_option and self.style is None:
            warn("--units is not used: it is for files in LAMMPS's units, and these have their own.")
        self.atoms = self._read_atoms(top)
        for file in self.files:
            if file.atom_count != len(self.atoms):
                raise InputError(
                    f"{file.path}: it has {file.atom_count} atoms, but {self.atoms.source} has "
                    f"{len(self.atoms)}. Give the topology of this run; if only a group of atoms was saved, "
                    "give that of the group (GROMACS: gmx convert-tpr -n)."
                )
            if isinstance(file, DumpFile):
                file.expect(self.atoms.ids)

    @property
    def units(self) -> Units:
        return self.style.units if self.style else PHYSICAL

    def _style_for(self, path: Path) -> UnitStyle:
        if self.style is None:
            stated = {str(path): None} | {str(name): index.units for name, index in self._dumps.items()}
            if self._data:
                stated[self._data.name] = self._data.units
            self.style = choose_style(self._units_option, stated)
        return self.style

    def _open(self, path: Path) -> FrameFile:
        if path in self._dumps:
            return DumpFile(self._dumps[path], self._style_for(path))
        suffix = path.suffix.lower()
        if suffix == ".trr":
            return TrrFile(path)
        if suffix == ".xtc":
            return XtcFile(path)
        if suffix == ".dcd":
            return DcdFile(path, lambda: self._style_for(path))
        with path.open("rb") as stream:
            mark = stream.read(4)
        if not mark:  # a dump that was opened, and never written to
            warn(f"{path} is empty.")
            return TrrFile(path)
        if mark.startswith(b"CDF") or suffix in (".h5md", ".h5"):
            from dpdtool.formats.atomistic.array_files import AmberFile, H5mdFile

            return AmberFile(path) if mark[:3] == b"CDF" else H5mdFile(path, lambda: self._style_for(path))
        raise InputError(
            f"{path}: it is not a .trr, .xtc, .dcd, .h5md, AMBER NetCDF-3 file or LAMMPS text dump. "
            "A topology goes after --top, and each file of pressures after its own --thermo."
        )

    def _read_atoms(self, top: Path | None) -> Atoms:
        if top and self._data is None:
            return read_library_topology(top)
        dump = next((file for file in self.files if isinstance(file, DumpFile)), None)
        if top is None and dump is None:
            raise InputError(
                f"{self.files[0].path}: it holds no masses or molecules. Give a topology with --top."
            )
        amu = None if self.units is not PHYSICAL else self.style.mass if self.style else 1.0
        return lammps_atoms(
            self._data, dump.path if dump else None, dump.first_frame_words() if dump else {}, amu
        )

    def set_clocks(self, timestep: float | None) -> None:
        """Give times to the files that count steps only, and let --timestep overrule LAMMPS's."""
        counted = [file for file in self.files if file.times is None or isinstance(file, DumpFile | DcdFile)]
        if timestep is None:
            if timeless := next((file for file in self.files if file.times is None), None):
                raise InputError(
                    f"{timeless.path}: it holds steps, but no times. Give the run's time step with "
                    f"--timestep, such as --timestep {'2fs' if self.units is PHYSICAL else '0.005'}."
                )
            return
        if not counted:
            warn("--timestep is not used: these files state their times.")
        for file in counted:
            times = file.steps * timestep
            if file.times is not None and not np.allclose(np.diff(times), np.diff(file.times), 1e-4, 0):
                warn(f"{file.path}: --timestep disagrees with the times in the file, and replaces them.")
            file.times = times
        if counted and self.style and self.units is PHYSICAL and timestep > LONGEST_TIMESTEP:
            warn(
                f"--timestep is {timestep:g} ps, as a bare number is in ps. "
                f"If you meant fs, write {timestep:g}fs."
            )
        elif counted and len(counted[0].steps) > 1:
            spacing = (counted[0].steps[1] - counted[0].steps[0]) * timestep
            note(f"The frames of {counted[0].path} are {self.units.text('time', spacing)} apart.")
