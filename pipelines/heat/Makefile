# Liquids with heat, species that move, and CoolProp's fluids. docs/validation has the results.
# The atoms' figures are kept in references/, and are not made again. predictions/ has those that the manual quotes.
#   make liquids            fits DMSO and water with heat, and judges them where they were not fitted. It needs GROMACS.
#   make out/dmso/speed.txt the model's speed against that of the atoms
#   make checks             a sheared channel, the two routes to a conductivity, a front, and two real fluids
#   make pictures           the examples' pictures in docs/images
#   make WORK=elsewhere     with the atomistic runs that are there
include ../common.mk
export PYTHONPATH := $(PYTHONPATH):$(ROOT)/tests

WORK    ?= $(abspath ../states/out)
GMX     ?= gmx -quiet -nobackup
MDRUN   ?= $(GMX) mdrun -ntmpi 1
LIQUIDS ?= dmso water
THREADS ?= 2
STATES   = $(MAKE) -C ../states WORK=$(WORK) GMX="$(GMX)" MDRUN="$(MDRUN)"

# The temperatures that are fitted and the one that is judged, and the ps at 1 bar on each side of that one.
dmso.fitted  = 298 378
dmso.judged  = 338
dmso.beside  = 2000
water.fitted = 320 275 370
water.judged = 345
water.beside = 600
dmso.conductivity  = 0.2
water.conductivity = $(shell $(PYTHON) water.py target references/water-conductivity.json)
# In kcal/mol/fs, which makes a difference of 85 K.
POWER = 0.055

runs_of = $(foreach kelvin,$($(1).fitted),$(WORK)/$(1)@$(kelvin)/short.h5md)
beside  = $(foreach way,- +,$(1)@$(shell expr $($(1).judged) $(way) 20))

.PHONY: all liquids checks pictures
all: liquids checks
liquids: out/liquids.md
checks: $(addprefix out/,channel.txt front.txt fluids.txt)

.SECONDEXPANSION:
$(WORK)/%/short.h5md:
	$(STATES) $@

references/water-conductivity.json: | $(TOOLS)
	mkdir -p out/lammps
	$(PYTHON) water.py data ../water/start.gro > out/lammps/water.data
	cd out/lammps && $(LMP) -in ../../water.in -var data water.data -var power $(POWER) -var steps 100000
	$(PYTHON) water.py figures out/lammps/profile.txt $(POWER) > $@

$(LIQUIDS:%=references/%.json): references/%.json: | $(TOOLS)
	$(STATES) STATES="$(call beside,$*)" NPT_PS=$($*.beside) $(patsubst %,$(WORK)/%/packed.gro,$(call beside,$*))
	$(PYTHON) liquids.py atoms $(addprefix $(WORK)/,$(call beside,$*)) > $@

# A model that misses a tolerance is still written, and stays in the table.
out/%/model.yaml: $$(call runs_of,$$*) references/water-conductivity.json
	mkdir -p $(@D)
	$(DPDTOOL) fit $< $(addprefix --state ,$(filter-out $<,$(call runs_of,$*))) --heat --no-leave-out \
	    --conductivity $($*.conductivity) --threads $(THREADS) --verbose --resume -o $@ \
	    > $(@D)/verdict.txt 2> $(@:.yaml=.log) || test -f $@

out/%.json: out/%/model.yaml
	$(PYTHON) liquids.py model $< $(firstword $(call runs_of,$*)) $($*.judged) $(THREADS) > $@

out/liquids.md: $(LIQUIDS:%=out/%.json) $(LIQUIDS:%=references/%.json)
	$(PYTHON) table.py $(LIQUIDS:%=out/%.json) > $@
	@cat $@

out/%/speed.txt: out/%/model.yaml
	OMP_NUM_THREADS=1 $(PYTHON) speed.py $< $(dir $(firstword $(call runs_of,$*))) "$(MDRUN)" > $@
	@cat $@

out/%.txt: | $(TOOLS)
	mkdir -p out
	$(PYTHON) checks.py $* $(THREADS) > $@
	@cat $@

pictures: out/channel.txt out/front.txt
	$(PYTHON) pictures.py $(ROOT)/docs/images
