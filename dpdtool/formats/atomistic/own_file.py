"""One of dpdtool's own trajectories as the input of `map`. It has its units and its topology."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dpdtool.core.advice import recorded_warnings
from dpdtool.core.facts import Facts
from dpdtool.core.frames import Series
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.molecular.atoms import Atoms, connected_groups, numbered_in_order
from dpdtool.core.molecular.charges import site_charges
from dpdtool.core.schemas.surroundings import Surroundings
from dpdtool.core.stages import stage_setting
from dpdtool.core.units import PHYSICAL, Array
from dpdtool.formats.atomistic.frame_file import Arrays, FrameFile, in_every_frame
from dpdtool.formats.atomistic.molecules import kind_names
from dpdtool.formats.h5md.reader import H5mdTrajectory, open_trajectory
from dpdtool.formats.lammps.units import StyleOf


class _Stage(NamedTuple):
    begin: float
    end: float
    temperature: float | None
    surroundings: Surroundings


class OwnFile(FrameFile):
    may_be_converted = False

    def __init__(self, path: Path, style: StyleOf) -> None:
        self.path = path
        self._open: H5mdTrajectory | None = None
        with open_trajectory(path) as run:
            self._topology, self.times, self.steps = run.topology, run.times, run.steps
            self.has, self.is_physical = in_every_frame(len(run), run.fields), run.units is PHYSICAL
            self._temperature: float | None = run.metadata.get("temperature")
            self._recorded, self.is_mapped = (
                Facts.recorded(run.metadata),
                run.metadata.get("origin") == "mapped",
            )
            self._stages = [
                _Stage(
                    stage["begin"],
                    stage["end"],
                    stage_setting(run, stage, "temperature") or self._temperature,
                    Surroundings.model_validate(stage.get("surroundings", {})),
                )
                for stage in run.metadata.get("stages", ())
            ]
            self.unwrapped = self.paths_are_safe = run.metadata.get("unwrapping_is_safe", True)
            for warning in recorded_warnings(run.metadata):
                warn(f"{path}: {warning}")
            self.observables: dict[str, Series] = {}
            if self.is_mapped:
                self.observables = {
                    name: replace(one, values=one.values[:]) for name, one in run.observables.items()
                }
            else:
                note(f"{path}: the run's observables and internal states are not mapped. Analyze them there.")
        self.stated_times = self.times
        self.atom_count = len(self._topology)
        if not self.is_physical:
            style("lj")

    def _stages_between(self, begin: float, end: float) -> list[_Stage]:
        """A frame at the border of two stages belongs to the earlier."""
        slack = 1e-9 * abs(end)
        covered = [one for one in self._stages if one.begin < end - slack and one.end > begin + slack]
        return covered or [one for one in self._stages if one.end >= end - slack][:1]

    def temperature_between(self, begin: float, end: float) -> float | None:
        levels = {stage.temperature for stage in self._stages_between(begin, end)} or {self._temperature}
        return levels.pop() if len(levels) == 1 else None

    def facts_between(self, begin: float, end: float) -> Facts:
        """But for those of single sites, which `atoms` has, since the new sites are others."""
        facts, stages = replace(self._recorded, frozen_sites=(), charges={}), self._stages_between(begin, end)
        for around in (stage.surroundings for stage in stages):
            acting = "walls" if around.walls else around.push
            facts |= Facts(
                flow=f"{self.path} has a driven flow" if around.has_flow else "",
                outside_force=f"{self.path} has {acting}" if acting else "",
                open_axes=around.walls.axis if around.walls else "",
            )
        if len(levels := sorted({stage.temperature for stage in stages if stage.temperature})) > 1:
            facts |= Facts(
                changing_temperature=f"{self.path} has stages from {levels[0]:g} to {levels[-1]:g}"
            )
        return facts

    def atoms(self) -> Atoms:
        sites, size = self._topology, self.atom_count
        names, elements = np.array(sites.type_names)[sites.types], np.full(size, "")
        # In a simulation nothing but bonds holds a molecule together, whatever ids its start had.
        molecules = (
            connected_groups(size, sites.bonds) if self._stages else numbered_in_order(sites.molecules)
        )
        frozen = [set(stage.surroundings.frozen) for stage in self._stages]
        held = sites.is_of(set.intersection(*frozen) if frozen else ())
        held[list(self._recorded.frozen_sites)] = True
        kinds = kind_names(molecules, names, elements, np.arange(size), names)
        ids = np.arange(1, size + 1)
        charges = sites.charges
        if charges is None:  # older files have only those of the types
            charges = site_charges(self._recorded.charges, sites.type_names, sites.types)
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
            charges=charges,
            held=np.repeat(held[:, None], 3, axis=1),
            is_whole_system=not self.is_mapped,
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
