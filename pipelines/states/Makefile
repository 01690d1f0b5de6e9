# Long atomistic runs of liquids at 1 bar and other temperatures, against which predictions are judged.
# Their figures are kept in references/, so a run is made only for a state that has none. It needs GROMACS.
#   make STATES=dmso@338    one of them
#   make WORK=elsewhere     with the atomistic runs that are there
EQUILIBRATION_PS ?= 20
SHORT_PS         ?= 200
include ../common.mk
include ../liquids/atomistic.mk

# The stress of a hot liquid decays faster, so it is saved more often.
dmso.state           := $(wordlist 1,5,$(dmso.state)) 8 $(wordlist 7,8,$(dmso.state))
ccl4.state           := $(wordlist 1,5,$(ccl4.state)) 10 $(wordlist 7,8,$(ccl4.state))
methanol-water.state := $(wordlist 1,5,$(methanol-water.state)) 10 $(wordlist 7,8,$(methanol-water.state))

STATES ?= dmso@338 ccl4@300 dmso@408 ccl4@370 dmso@268 water@345 water@298 water@400
NPT_PS ?= $(if $(filter water methanol-water,$(liquid_name)),200,400)

.PHONY: all
all: $(STATES:%=references/%.json)

references/%.json: | $(TOOLS)
	$(MAKE) $(WORK)/$*/long.trr
	$(DPDTOOL) map $(WORK)/$*/long.trr --top $(WORK)/$*/long.tpr --thermo $(WORK)/$*/long.edr -o $(WORK)/$*/long.h5md
	@mkdir -p $(@D)
	$(PYTHON) reference.py figures $(WORK)/$* > $@

# The liquid at its mean volume under 1 bar. A mixture is packed anew, and a pure liquid starts from its own box.
before_npt = $(if $(word 3,$(subst @, ,$(1))),$(1)@loose,$(firstword $(subst @, ,$(1))))
.SECONDEXPANSION:
$(STATES:%=$(WORK)/%/packed.gro): $(WORK)/%/packed.gro: | $(WORK)/$$(call before_npt,$$*)/start.gro
	$(call liquid_run,npt,$(abspath $|),$(NPT_PS),0,tcoupl=v-rescale tau-t=0.1 ld-seed=4 \
	    pcoupl=c-rescale tau-p=2 ref-p=1 compressibility=1e-4 nstcalcenergy=100 nstenergy=100)
	mv $(@D)/unfinished/npt.edr $(@D)
	$(GMX) editconf -f $(@D)/unfinished/npt.gro -o $@ -scale $$($(PYTHON) reference.py scale $(@D))
