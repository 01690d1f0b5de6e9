"""A GSD file as the input of `map`."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.connectivity import SECTIONS
from dpdtool.core.units import Array
from dpdtool.formats.atomistic.frame_file import Arrays, FrameFile, in_every_frame
from dpdtool.formats.hoomd import schema
from dpdtool.formats.hoomd.particles import checked_frame, frames_with, has_images, opened, placed
from dpdtool.formats.lammps.units import UnitStyle

_FIXED = {
    "particles/N": "number of particles changes",
    "particles/typeid": "particles change their types",
    "particles/mass": "particles change their masses",
    "bonds/N": "number of bonds changes",
    "bonds/group": "bonds change",
}


class GsdFile(FrameFile):
    may_be_converted = False

    def __init__(self, path: Path, style: UnitStyle) -> None:
        self.path, self._style = path, schema.consistent(style)
        with opened(path) as run:
            first = checked_frame(path, run, 0)
            self._check_fixed(run, first)
            self.atom_count, self.unwrapped = int(first.particles.N), has_images(run)
            self.steps = _each(run, "configuration/step", first.configuration.step).astype(np.int64)
            self.times = None
            if schema.TIME in first.log:
                self.times = _each(run, f"log/{schema.TIME}", 0.0)
            self.has = in_every_frame(len(run), ["positions"])
            self.has["velocities"] = self._with_velocities(run)
            self._forces = self._logged_forces(first)
            if self._forces:
                self.has["forces"] = np.all([frames_with(run, f"log/{one}") for one in self._forces], axis=0)

    def _check_fixed(self, run: Any, first: Any) -> None:
        for name, change in _FIXED.items():
            part, key = name.split("/")
            known = np.ravel(getattr(getattr(first, part), key))
            for frame in np.flatnonzero(frames_with(run, name)).tolist():
                if not np.array_equal(run.file.read_chunk(frame, name).ravel(), known):
                    raise InputError(
                        f"{self.path}: frame {frame}: its {change}. Save the frames of one fixed system."
                    )

    def _with_velocities(self, run: Any) -> Array:
        saved = frames_with(run, "particles/velocity")
        if len(saved) > 1 and not saved[1:].any():
            if saved[0]:
                note(
                    f"{self.path}: only its first frame has velocities. HOOMD saves them in every frame with "
                    "dynamic=['property', 'momentum']."
                )
            return np.zeros(len(saved), bool)
        saved[0] = saved.any()  # a start at rest is left out, as the default
        return saved

    def _logged_forces(self, first: Any) -> list[str]:
        if schema.FORCES in first.log:
            return [schema.FORCES]
        names = sorted(one for one in first.log if one.startswith("particles/") and one.endswith("/forces"))
        if names:
            note(f"{self.path}: the forces are the sum of {', '.join(names)}, which must be all that acted.")
        for section in SECTIONS.values() if names else ():
            if getattr(first, section).N and not any(f"/{section[:-1]}/" in one for one in names):
                warn(
                    f"{self.path}: it has {section}, but their forces are not logged, so forces that are "
                    "matched between sites of one molecule would be wrong. Log the 'forces' of every force."
                )
        return names

    def fetch(self, frames: Array, fields: Collection[str]) -> Callable[[], Arrays]:
        found: dict[str, list[Array]] = {name: [] for name in ("box", *fields)}
        with opened(self.path) as run:
            for frame in map(run.__getitem__, frames.tolist()):
                edges, positions = placed(frame, self.unwrapped)
                forces = sum(frame.log[name].astype(float) for name in self._forces)
                own = {"box": edges, "positions": positions, "velocities": frame.particles.velocity}
                for name, values in found.items():
                    values.append(np.reshape(own.get(name, forces), (-1, 3)))
            arrays = {name: np.array(rows, float) * self._style.factor(name) for name, rows in found.items()}
        return lambda: arrays


def _each(run: Any, name: str, default: Any) -> Array:
    saved = frames_with(run, name)
    return np.array([run.file.read_chunk(n, name)[0] if has else default for n, has in enumerate(saved)])
