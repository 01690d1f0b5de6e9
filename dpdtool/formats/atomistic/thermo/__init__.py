"""The atomistic pressure, pressure tensor and temperature, from the files that engines and people write."""

from dpdtool.formats.atomistic.thermo.series import read_thermo as read_thermo
