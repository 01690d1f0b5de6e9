"""Forces on massless sites, and forces against velocities."""

import numpy as np
import pytest
from support.atomistic import assert_close, mapped
from support.foreign import dump_file, free_atoms, netcdf, psf_file, walk


@pytest.mark.parametrize("engine", ["moves them", "copies them", "leaves them", "saves a group"])
def test_a_massless_site_s_force_counts_once(tmp_path, engine):
    """Two atoms with a site midway between them."""
    acting = np.random.default_rng(0).normal(size=(20, 3, 3))
    if engine != "saves a group":
        acting -= acting.mean(axis=(0, 1))
    written = acting.copy()
    if engine != "leaves them":
        written[:, :2] += acting[:, 2:] / 2
    if engine == "moves them":
        written[:, 2] = 0
    places = walk(1, 20)[0, :, None] + np.outer([0, 1, 0.5], [1, 0, 0])
    top = psf_file(
        tmp_path / "a.psf", [14, 14, 0] * 20, 1 + np.arange(60) // 3, 3 * np.arange(20)[:, None] + [0, 1]
    )
    arrays = {
        "coordinates": places.reshape(1, 60, 3),
        "forces": written.reshape(1, 60, 3),
        "time": np.ones(1),
    }
    result = mapped(netcdf(tmp_path / "a.nc", **arrays), top=top)
    assert_close(result.forces[0], 41.84 * acting.sum(axis=1))
    assert ("can't be confirmed" in result.warnings) if engine == "saves a group" else result.warnings == ""


@pytest.mark.parametrize(
    ("factor", "spacing", "kicks", "warns"),
    [
        (1, 0.3, 0, False),
        (1, 0.02, 0.3, False),
        (2, 2.0, 0, False),
        (2, 0.3, 0, True),
        (-1, 0.1, 0, True),
        (0.25, 2.0, 0, True),
        (2, 0.8, 0, True),
        (1, 0.8, 0, False),
    ],
)
def test_forces_are_checked_against_velocities_where_frames_allow(tmp_path, factor, spacing, kicks, warns):
    """Oscillators of mass 3 and frequency 1, whose velocities may get a thermostat's kicks."""
    random = np.random.default_rng(3)
    phases = random.uniform(0, 2 * np.pi, (40, 3)) + spacing * np.arange(4)[:, None, None]
    velocities = np.cos(phases) + kicks * np.cumsum(random.normal(size=phases.shape), axis=0)
    columns = {"xu_yu_zu": walk(1, 40) + np.sin(phases), "vx_vy_vz": velocities}
    path = dump_file(tmp_path / "a", **free_atoms(40, 3), **columns, fx_fy_fz=-3 * factor * np.sin(phases))
    said = mapped(path, units="lj", frame_interval=spacing).warnings
    assert ("forces and velocities disagree" in said) == warns
