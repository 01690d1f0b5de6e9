# Models of several states, judged at 1 bar in states that were not fitted: out/table.md and out/states.png.
# It needs GROMACS and votca-tutorials. The long runs' figures are kept in references/, and are not made again.
# predictions/ has the models' figures that the manual quotes, which table.py and picture.py also read.
#   make LIQUIDS=dmso                 one of them
#   make references STATES=dmso@338   only the atoms, in any state
#   make out/dmso/speed.txt           the time of its fit and the speed of its model, against one state's
#   make WORK=elsewhere               with the atomistic runs that are there
EQUILIBRATION_PS ?= 20
SHORT_PS         ?= 200
include ../common.mk
include ../liquids/atomistic.mk

# The stress of a hot liquid decays faster, so it is saved more often.
dmso.state           := $(wordlist 1,5,$(dmso.state)) 8 $(wordlist 7,8,$(dmso.state))
ccl4.state           := $(wordlist 1,5,$(ccl4.state)) 10 $(wordlist 7,8,$(ccl4.state))
methanol-water.state := $(wordlist 1,5,$(methanol-water.state)) 10 $(wordlist 7,8,$(methanol-water.state))

LIQUIDS ?= dmso ccl4 water methanol-water
THREADS ?= 2
# Particle-steps in each prediction.
BUDGET  ?= 2e8
NPT_PS  ?= $(if $(filter water methanol-water,$(liquid_name)),200,400)

dmso.fitted           = 298 378
dmso.judged           = 268 338 408
ccl4.fitted           = 260 340
ccl4.judged           = 300 370
water.fitted          = 275 320 370
water.judged          = 298 345 400
methanol-water.fitted = 298@50 298@0 298@100
methanol-water.judged = 298@25 298@75
# A mixture's structure changes too slowly for 200 ps, so this fitted state has a long run as its --reference.
methanol-water.long   = 298@50

states_of = $(addprefix $(1)@,$($(1).$(2)))
STATES   ?= $(foreach liquid,$(LIQUIDS),$(call states_of,$(liquid),judged))
FITTED   := $(foreach liquid,$(LIQUIDS),$(call states_of,$(liquid),fitted))
runs_of   = $(patsubst %,$(WORK)/%/short.h5md,$(call states_of,$(1),fitted))
longs_of  = $(patsubst %,$(WORK)/%/long.h5md,$(call states_of,$(1),long))

.PHONY: all references
all: out/table.md out/states.png
references: $(STATES:%=references/%.json)

.SECONDEXPANSION:
$(WORK)/%.h5md: $(WORK)/%.trr | $(TOOLS)
	$(DPDTOOL) map $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) -o $@

# A model that misses a tolerance is still written, and stays in the table.
out/%/model.yaml: $$(call runs_of,$$*) $$(call longs_of,$$*)
	mkdir -p $(@D)
	$(DPDTOOL) fit $< $(addprefix --state ,$(filter-out $<,$(call runs_of,$*))) \
	    $(addprefix --reference ,$(call longs_of,$*)) --threads $(THREADS) --verbose --resume -o $@ \
	    > $(@D)/verdict.txt 2> $(@:.yaml=.log) || test -f $@

PREDICTIONS := $(foreach state,$(STATES),out/$(firstword $(subst @, ,$(state)))/$(state).json)
$(PREDICTIONS): out/%.json: out/$$(*D)/model.yaml
	$(PYTHON) measure_model.py $< $(firstword $(call runs_of,$(*D))) $(*F) $(BUDGET) $(THREADS) > $@

out/%/fitted.json: out/%/model.yaml
	$(PYTHON) measure_model.py $< > $@

out/table.md: $(PREDICTIONS) $(LIQUIDS:%=out/%/fitted.json) $(STATES:%=references/%.json)
	$(PYTHON) table.py $(LIQUIDS:%=out/%) > $@
	@cat $@

out/states.png: out/table.md
	$(PYTHON) picture.py $@ $(LIQUIDS:%=out/%)

out/%/speed.txt: $$(call runs_of,$$*)
	mkdir -p $(@D)
	$(PYTHON) speed.py $(@D) $(THREADS) $^ > $@
	@cat $@

references/%.json: | $(TOOLS)
	$(MAKE) $(WORK)/$*/long.h5md
	@mkdir -p $(@D)
	$(PYTHON) measure_atoms.py figures $(WORK)/$* > $@

# The liquid at its mean volume under 1 bar. A mixture is packed anew, and a pure liquid starts from its own box.
before_npt = $(if $(word 3,$(subst @, ,$(1))),$(1)@loose,$(firstword $(subst @, ,$(1))))
$(patsubst %,$(WORK)/%/packed.gro,$(sort $(STATES) $(FITTED))): $(WORK)/%/packed.gro: | $(WORK)/$$(call before_npt,$$*)/start.gro
	$(liquid_at_one_bar)
