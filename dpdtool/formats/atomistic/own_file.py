"""One of dpdtool's own trajectories as the input of `map`. It has its units and its topology."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from dpdtool.core.atoms import Atoms, numbered_in_order
from dpdtool.core.frames import Series
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.units import PHYSICAL, Array
from dpdtool.formats.atomistic.frame_file import Arrays, FrameFile, in_every_frame
from dpdtool.formats.atomistic.molecules import kind_names
from dpdtool.formats.h5md.reader import H5mdTrajectory, open_trajectory
from dpdtool.formats.lammps.units import StyleOf


class OwnFile(FrameFile):
    may_be_converted = False

    def __init__(self, path: Path, style: StyleOf) -> None:
        self.path = path
        self._open: H5mdTrajectory | None = None
        with open_trajectory(path) as run:
            self._topology, self.times, self.steps = run.topology, run.times, run.steps
            self.has, self.is_physical = in_every_frame(len(run), run.fields), run.units is PHYSICAL
            self.temperature: float | None = run.metadata.get("temperature")
            self.unwrapped = self.paths_are_safe = run.metadata.get("unwrapping_is_safe", True)
            for warning in run.metadata.get("warnings", ()):
                warn(f"{path}: {warning}")
            self.observables: dict[str, Series] = {}
            if run.metadata.get("origin") == "mapped":
                self.observables = {
                    name: replace(one, values=one.values[:]) for name, one in run.observables.items()
                }
            else:
                note(f"{path}: the run's observables and internal states are not mapped. Analyze them there.")
        self.stated_times = self.times
        self.atom_count = len(self._topology)
        if not self.is_physical:
            style("lj")

    def atoms(self) -> Atoms:
        sites, size = self._topology, self.atom_count
        names, elements = np.array(sites.type_names)[sites.types], np.full(size, "")
        molecules = numbered_in_order(sites.molecules)
        kinds = kind_names(molecules, names, elements, np.arange(size), names)
        ids = np.arange(1, size + 1)
        return Atoms(
            str(self.path),
            ids,
            names,
            sites.masses,
            elements,
            molecules,
            kinds,
            molecules,
            kinds,
            sites.bonds,
            lambda: sites.listed,
            names,
        )

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        with collect(private=True):  # a job that is still running has been warned of
            self._open = open_trajectory(self.path) if self._open is None else self._open
        strides = np.unique(np.diff(frames)).tolist() or [1]
        parts = [frames] if len(strides) == 1 else frames[:, None]
        read = [self._open.read(slice(part[0], part[-1] + 1, strides[0]), fields) for part in parts]
        arrays = {name: np.concatenate([getattr(part, name) for part in read]) for name in ("box", *fields)}
        return lambda: arrays

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
        self._open = None
