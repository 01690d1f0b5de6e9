# Models of short chains, judged at 1 bar on longer ones: out/table.md and out/melts.png. It needs GROMACS.
# The long runs' figures are kept in references/, and are not made again.
# predictions/ has the models' figures that the manual quotes, which table.py and picture.py also read.
#   make MODELS=c24+c36               one model
#   make references/c60@450.json      only the atoms. Give a new melt its row in atomistic.mk
#   make out/speed.txt                the time of a fit against water's, and a model's speed against GROMACS's
#   make out/start.md                 200 chains of 200 sites as they are built, against a long run
#   make WORK=elsewhere               with the atomistic runs that are there
KELVIN ?= 450
include ../common.mk
include atomistic.mk

# A model is named after the melts that it is fitted to. With `.long`, C24's long run is its --reference.
MODELS  ?= c24 c24.long c24+c36 peo24 peo24+peo36
THREADS ?= 2

c24.judged         = c24 c48
c24.long.judged    = c24
c24+c36.judged     = c48 c96
peo24.judged       = peo36
peo24+peo36.judged = peo36
# Particle-steps in each prediction. The viscosity needs some fifty relaxation times.
c24.budget   = 4e7
c48.budget   = 2e8
c96.budget   = 1.5e9
peo36.budget = 5e7

run_of  = $(patsubst %,$(WORK)/%@$(KELVIN)/$(2).h5md,$(subst +, ,$(basename $(1))))
long_of = $(if $(suffix $(1)),$(call run_of,$(1),long))
PREDICTIONS := $(foreach model,$(MODELS),$($(model).judged:%=out/$(model)/%@$(KELVIN).json))

.PHONY: all
all: out/table.md out/melts.png

$(WORK)/%.h5md: $(WORK)/%.trr | $(TOOLS)
	$(DPDTOOL) map $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) --atoms-per-site 6 -o $@

# A model that misses a tolerance is still written, and stays in the table.
out/%/model.yaml: $$(call run_of,$$*,short) $$(call long_of,$$*)
	mkdir -p $(@D)
	$(DPDTOOL) fit $< $(addprefix --state ,$(filter-out $<,$(call run_of,$*,short))) \
	    $(addprefix --reference ,$(call long_of,$*)) --threads $(THREADS) --verbose --resume -o $@ \
	    > $(@D)/verdict.txt 2> $(@:.yaml=.log) || test -f $@

$(PREDICTIONS): out/%@$(KELVIN).json: out/$$(*D)/model.yaml
	$(PYTHON) figures.py model $< $(*F) $($(*F).budget) > $@

references/%.json: | $(TOOLS)
	$(MAKE) $(WORK)/$*/long.h5md
	$(PYTHON) figures.py atoms $(WORK)/$* > $@

out/table.md: $(PREDICTIONS) $(addprefix references/,$(notdir $(PREDICTIONS)))
	$(PYTHON) table.py $(MODELS:%=out/%) > $@
	@cat $@

out/melts.png: out/table.md
	$(PYTHON) picture.py $@ $(MODELS:%=out/%)

out/speed.txt: out/c24+c36/model.yaml $(call run_of,c24+c48,short)
	$(PYTHON) speed.py out $< "$(MDRUN)" $(WORK)/c24@$(KELVIN) $(WORK)/c48@$(KELVIN) > $@
	@cat $@

out/start.md: out/c24+c36/model.yaml
	{ $(PYTHON) start.py out kremer-grest && $(PYTHON) start.py out alkane $< 785; } > $@
	@cat $@
