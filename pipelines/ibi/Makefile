# The RDF of water alone, by VOTCA's iterative Boltzmann inversion (with LAMMPS) and by `refine`.
# Both get the same box, cutoff, bins, time step and steps per iteration, and one thread.
# VOTCA must be installed (Debian: votca).
include ../common.mk

REFERENCE  ?= ../water/out/atomistic.h5md
MODEL      ?= ../water/out/frictionless.yaml
ITERATIONS ?= 10

.PHONY: all
all: $(REFERENCE) $(MODEL) | $(TOOLS)
	$(PYTHON) compare.py $(REFERENCE) $(MODEL) $(ITERATIONS) out

../water/out/%:
	$(MAKE) -C ../water out/$*
