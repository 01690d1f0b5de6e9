# The engine's longer checks. They share their set-ups with the tests.
#   make viscosity   Einstein-Helfand against the decay of a transverse wave
#   make sweeps      the errors of sweeping the frictions once in several steps
#   make kills       200 runs killed at random moments, and resumed
#   make ranks       1, 2 and 4 MPI ranks
include ../common.mk
export PYTHONPATH := $(ROOT)/tests

CHECKS = viscosity sweeps kills ranks

.PHONY: all $(CHECKS)
all: $(CHECKS)

$(CHECKS): %: | $(TOOLS)
	mkdir -p out
	cd out && $(PYTHON) ../$*.py
