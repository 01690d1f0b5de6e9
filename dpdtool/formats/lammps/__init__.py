"""LAMMPS's data files, dumps, units and input scripts."""
