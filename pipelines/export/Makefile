# Exported models in LAMMPS, against dpdtool's own runs: forces on one frame, pressure and RDF.
# `make water` needs nothing more; `make hexane` needs Debian's gromacs and votca-tutorials.
include ../common.mk

SAMPLE    = $(ROOT)/sample_data/water
TUTORIALS ?= /usr/share/votca/csg-tutorials
PICOSECONDS_water  = 50
PICOSECONDS_hexane = 15

.PHONY: all water hexane
all: water hexane

water hexane: %: out/%.txt
	@cat $<

out/water.h5md: | $(TOOLS)
	mkdir -p out
	$(DPDTOOL) map $(SAMPLE)/water.trr --top $(SAMPLE)/water.tpr -o $@

out/water.forces.yaml: out/water.h5md
	$(DPDTOOL) fit-forces $< -o $@

out/water.yaml: out/water.h5md out/water.forces.yaml
	$(DPDTOOL) fit-frictions $< --model out/water.forces.yaml -o $@

../validation/out/hexane.trr:
	$(MAKE) -C ../validation out/hexane.trr

out/hexane.h5md: ../validation/out/hexane.trr | $(TOOLS)
	mkdir -p out
	$(DPDTOOL) map $< --top $(<:.trr=.tpr) --mapping $(TUTORIALS)/hexane/force_matching/hexane.xml -o $@

out/hexane.yaml: out/hexane.h5md
	$(DPDTOOL) fit-forces $< -o $@

out/%.txt: compare.py out/%.yaml out/%.h5md
	$(PYTHON) $^ $(PICOSECONDS_$*) out/$* > $@
