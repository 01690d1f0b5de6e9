# SPC/E water at full length, from GROMACS (which must be installed) to the report.
include ../common.mk
include atomistic.mk

TIME   ?= 2ns
MODELS  = frictionless dpd refined

.PHONY: all
all: out/report.html out/transfer.txt

out/atomistic.h5md: out/long.gro | $(TOOLS)
	$(DPDTOOL) map out/dense.trr out/long.trr --top out/dense.tpr --thermo out/dense.edr --thermo out/long.edr -o $@

out/frictionless.yaml: out/atomistic.h5md
	$(DPDTOOL) fit-forces $< --plot out/forces.png -o $@

out/dpd.yaml: out/atomistic.h5md out/frictionless.yaml
	$(DPDTOOL) fit-frictions $< --model out/frictionless.yaml --plot out/frictions.png -o $@

out/refined.yaml: out/dpd.yaml out/atomistic.h5md
	$(DPDTOOL) refine $< --reference out/atomistic.h5md --resume -o $@

# The seed differs from the one that refine used.
$(MODELS:%=out/%.h5md): out/%.h5md: out/%.yaml
	$(DPDTOOL) simulate --model $< --start out/atomistic.h5md --time $(TIME) --seed 2 $(BURST) -o $@

out/report.html: out/atomistic.h5md $(MODELS:%=out/%.h5md)
	$(DPDTOOL) analyze report $^ --figures out/figures -o $@ > out/table.txt
	@cat out/table.txt

# The refined model in eight times the volume.
out/larger.h5md: out/refined.yaml
	$(DPDTOOL) simulate --model $< --start out/atomistic.h5md --set 'start.replicate=[2,2,2]' --time 1ns --seed 3 -o $@

out/transfer.txt: out/refined.h5md out/larger.h5md
	$(DPDTOOL) analyze report $^ -o out/transfer.html > $@
	@cat $@
