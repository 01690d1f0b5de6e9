# `dpdtool fit` on twelve liquids, judged by fresh runs against each one's long atomistic run: out/table.md.
# It needs GROMACS and votca-tutorials. The long runs' figures are kept in references/, so that only the fits
# with --reference and the pieces need those runs again.
#   make LIQUIDS='water dmso'   some of them
#   make FITS=short             only the fits to 100 ps
#   make pieces                 fits to pieces of three long runs, which test the stated uncertainty: out/pieces.md
#   make WORK=elsewhere         with the atomistic runs that are there
include ../common.mk
include atomistic.mk

LIQUIDS ?= water argon dmso ccl4 hexane hexane-3 methanol-water ethanol propanol butanol acetone chloroform methanol
FITS    ?= short reference
THREADS ?= 2
# Particle-steps in each fresh run.
BUDGET  ?= 1e8
# Of each liquid in IN_PIECES, 100 ps from each of these times.
PIECES  ?= 0 500 1000 1500 2000 2500 3000

MODELS = $(foreach liquid,$(LIQUIDS),$(FITS:%=out/$(liquid)/%-fit))
# Hexane is mapped twice: to one site, and to three.
atoms   = $(WORK)/$(patsubst %-3,%,$(1))
mapping = $(addprefix --mapping ,$(wildcard inputs/$(1).yaml))
with_vibrations = $(if $(wildcard inputs/$(1).yaml),--vibrations)

.PHONY: all larger pieces
all: out/table.md

.SECONDEXPANSION:
map = mkdir -p $(@D) && $(DPDTOOL) map $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) \
    $(call mapping,$(notdir $(@D))) $(1) --threads $(THREADS) -o $@

out/%/short.h5md: $$(call atoms,$$*)/short.trr | $(TOOLS)
	$(call map)

out/%/long.h5md: $$(call atoms,$$*)/long.trr | $(TOOLS)
	$(call map,$(if $(filter $(IN_PIECES),$*),--stride $$((2000 / $(call liquid_state,5)))))

references/%.json: | $(TOOLS)
	$(MAKE) out/$*/long.h5md
	@mkdir -p $(@D)
	$(PYTHON) table.py reference out/$*/long.h5md > $@

# A model that misses a tolerance is still written, and stays in the table.
fit = $(DPDTOOL) fit $< $(1) $(call with_vibrations,$(notdir $(@D))) --threads $(THREADS) --verbose --resume \
    -o $@ 2> $(@:.yaml=.log) || test -f $@

out/%/short-fit.yaml: out/%/short.h5md
	$(call fit)

out/%/reference-fit.yaml: out/%/short.h5md out/%/long.h5md
	$(call fit,--reference $(word 2,$^))

out/%-fit.json: out/%-fit.yaml references/$$(*D).json
	$(PYTHON) table.py judge $< $(BUDGET) $(THREADS)

out/table.md: $(MODELS:=.json)
	$(PYTHON) table.py table $^ > $@
	@cat $@

out/%.piece.h5md: $$(call atoms,$$(*D))/long.trr | $(TOOLS)
	$(call map,--begin $(*F) --end $$(($(*F) + $(SHORT_PS))))

out/%.piece.yaml: out/%.piece.h5md
	$(call fit)

pieces: $(foreach liquid,$(IN_PIECES),$(PIECES:%=out/$(liquid)/%.piece.yaml)) | $(IN_PIECES:%=references/%.json)
	$(PYTHON) pieces.py $^ > out/pieces.md
	@cat out/pieces.md

# Water's model in eight times the volume.
larger: out/water/short-fit.json out/water/long.h5md
	$(DPDTOOL) simulate --model out/water/short-fit.yaml --start out/water/long.h5md --time 1ns --seed 12 \
	    --set 'start.replicate=[2,2,2]' --set output.frames_every=200 --threads $(THREADS) -o out/water/larger.h5md
	$(DPDTOOL) analyze diffusion out/water/short-fit-run.h5md out/water/larger.h5md
	$(DPDTOOL) analyze viscosity out/water/short-fit-run.h5md out/water/larger.h5md
