# SPC/E water at full length, from GROMACS (which must be installed) to the report.
include ../common.mk
include atomistic.mk

TIME   ?= 2ns
# Add `refined` for the frictions of the paper, refined. That takes long, and may end unconverged.
MODELS ?= frictionless dpd memory

.PHONY: all
all: out/report.html

out/atomistic.h5md: out/long.gro | $(TOOLS)
	$(DPDTOOL) map out/dense.trr out/long.trr --top out/dense.tpr --thermo out/dense.edr --thermo out/long.edr -o $@

out/frictionless.yaml: out/atomistic.h5md
	$(DPDTOOL) fit-forces $< --plot out/forces.png -o $@

out/dpd.yaml: out/atomistic.h5md out/frictionless.yaml
	$(DPDTOOL) fit-frictions $< --model out/frictionless.yaml --plot out/frictions.png -o $@

# A model that misses a tolerance is still written, and the report flags it.
out/memory.yaml: out/atomistic.h5md
	$(DPDTOOL) fit $< --resume -o $@ || test -f $@

out/refined.yaml: out/dpd.yaml out/atomistic.h5md
	$(DPDTOOL) refine $< --reference out/atomistic.h5md --resume -o $@ || test -f $@

# The seed differs from the one that refine used.
$(MODELS:%=out/%.h5md): out/%.h5md: out/%.yaml
	$(DPDTOOL) simulate --model $< --start out/atomistic.h5md --time $(TIME) --seed 2 $(BURST) -o $@

out/report.html: out/atomistic.h5md $(MODELS:%=out/%.h5md)
	$(DPDTOOL) analyze report $^ --figures out/figures -o $@ > out/table.txt
	@cat out/table.txt
