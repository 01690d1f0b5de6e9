# Checks of the analyses against other programs, on atomistic water, and of their errors on known processes.
# Needs Debian's gromacs.
include ../common.mk

WATER := ../water/out

all: out/peers.md out/coverage.md
	@cat $^

$(WATER)/long.gro:
	$(MAKE) -C ../water -f atomistic.mk out/long.gro

out/long.h5md: $(WATER)/long.gro | $(TOOLS)
	mkdir -p out
	$(DPDTOOL) map $(WATER)/long.trr --top $(WATER)/long.tpr --thermo $(WATER)/long.edr -o $@

out/dense.h5md out/dense.trr: $(WATER)/long.gro | $(TOOLS)
	mkdir -p out
	$(DPDTOOL) map $(WATER)/dense.trr --top $(WATER)/dense.tpr -o $@

out/peers.md: peers.py out/long.h5md out/dense.h5md out/dense.trr
	$(PYTHON) peers.py $(WATER) out > $@

out/coverage.md: error_coverage.py | $(TOOLS)
	mkdir -p out
	PYTHONPATH=$(ROOT)/tests $(PYTHON) $< > $@

.PHONY: all
