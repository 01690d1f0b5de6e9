# The engine's longer checks. They share their set-ups with the tests.
#   make viscosity   Einstein-Helfand against the decay of a transverse wave
#   make paces       the errors of frictions and forces that act once in several steps
#   make kills       200 runs killed at random moments, and resumed
#   make ranks       1, 2 and 4 MPI ranks
include ../common.mk
export PYTHONPATH := $(ROOT)/tests

CHECKS = viscosity paces kills ranks

.PHONY: all $(CHECKS)
all: $(CHECKS)

$(CHECKS): %: | $(TOOLS)
	mkdir -p out
	cd out && $(PYTHON) ../$*.py
