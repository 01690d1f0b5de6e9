# `dpdtool fit` on eight liquids, judged by fresh runs against each one's long atomistic run: out/table.md.
# It needs GROMACS and votca-tutorials. The atomistic runs take about 3 CPU-hours, and the rest about 2.
#   make LIQUIDS='water dmso'   some of them
#   make WORK=elsewhere         with the atomistic runs that are there
include ../common.mk
include atomistic.mk

LIQUIDS ?= water argon dmso ccl4 hexane hexane-3 methanol-water ethanol propanol
FITS    ?= short reference
THREADS ?= 2
# Particle-steps in each fresh run.
BUDGET  ?= 1e8

MODELS = $(foreach liquid,$(LIQUIDS),$(FITS:%=out/$(liquid)/%-fit))
# Hexane is mapped twice: to one site, and to three.
atoms   = $(WORK)/$(patsubst %-3,%,$(1))
mapping = $(addprefix --mapping ,$(wildcard inputs/$(1).yaml))

.PHONY: all larger
all: out/table.md out/water.png

.SECONDEXPANSION:
out/%.h5md: $$(call atoms,$$(*D))/$$(*F).trr | $(TOOLS)
	@mkdir -p $(@D)
	$(DPDTOOL) map $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) $(call mapping,$(*D)) --threads $(THREADS) -o $@

# A model that misses a tolerance is still written, and stays in the table.
fit = $(DPDTOOL) fit $< $(1) --threads $(THREADS) --resume -o $@ 2> $(@:.yaml=.log) || test -f $@

out/%/short-fit.yaml: out/%/short.h5md
	$(call fit)

out/%/reference-fit.yaml: out/%/short.h5md out/%/long.h5md
	$(call fit,--reference $(word 2,$^))

out/%-fit.json: out/%-fit.yaml $$(@D)/long.h5md
	$(PYTHON) table.py judge $< $(BUDGET) $(THREADS)

out/table.md: $(MODELS:=.json)
	$(PYTHON) table.py table $^ > $@
	@cat $@

out/water.png: out/water/short-fit.json
	$(PYTHON) picture.py out/water $@

# Water's model in eight times the volume.
larger: out/water/short-fit.json
	$(DPDTOOL) simulate --model out/water/short-fit.yaml --start out/water/long.h5md --time 1ns --seed 12 \
	    --set 'start.replicate=[2,2,2]' --set output.frames_every=200 --threads $(THREADS) -o out/water/larger.h5md
	$(DPDTOOL) analyze diffusion out/water/short-fit-run.h5md out/water/larger.h5md
	$(DPDTOOL) analyze viscosity out/water/short-fit-run.h5md out/water/larger.h5md
