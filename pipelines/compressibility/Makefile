# Models from one density, against GROMACS at 1 and 1000 bar and in a slab; and Warren's liquid.
include ../common.mk
include ../liquids/atomistic.mk

OUT     ?= out
NPT_PS  ?= 500
SLAB_PS ?= 1000

# The models' runs at constant pressure and of a slab, and the length of Warren's.
water.time   ?= 200ps
dmso.time    ?= 2ns
SLAB_TIME    ?= 1ns
WARREN_STEPS ?= 50000

LIQUIDS := water dmso
SLABS   := $(addprefix $(OUT)/slab-,atomistic.h5md predicted.h5md matched.h5md refined.h5md)

.PHONY: all
all: $(OUT)/densities.txt $(OUT)/slabs.txt $(OUT)/warren.txt

$(WORK)/%/npt-1.edr: | $(WORK)/%/start.gro
	$(call at_pressure,1)

$(WORK)/%/npt-1000.edr: | $(WORK)/%/start.gro
	$(call at_pressure,1000)

define at_pressure
$(call liquid_run,npt-$(1),../start.gro,$(NPT_PS),0,tcoupl=v-rescale continuation=yes ld-seed=4 \
    pcoupl=c-rescale tau-p=1 compressibility=4.5e-5 ref-p=$(1))
mv $(@D)/unfinished/npt-$(1).edr $@
endef

# A correction for a uniform liquid can't stand in for the dispersion at a surface, so that is summed on a mesh.
$(addprefix $(WORK)/%/slab.,trr tpr edr): | $(WORK)/%/short.tpr
	echo 0 | $(GMX) trjconv -f $(@D)/start.gro -s $(@D)/short.tpr -pbc mol -o $(@D)/whole.gro
	$(GMX) editconf -f $(@D)/whole.gro -box $(call liquid_state,8) $(call liquid_state,8) 6 -o $(@D)/tall.gro
	$(call liquid_run,slab,../tall.gro,$(SLAB_PS),500,tcoupl=v-rescale continuation=yes ld-seed=5 \
	    vdwtype=PME DispCorr=no)
	cd $(@D)/unfinished && mv slab.trr slab.tpr slab.edr ..

map = mkdir -p $(@D) && $(DPDTOOL) map $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) -o $@

$(LIQUIDS:%=$(OUT)/%.h5md): $(OUT)/%.h5md: $(WORK)/%/short.trr | $(TOOLS)
	$(map)

$(OUT)/slab-atomistic.h5md: $(WORK)/water/slab.trr | $(TOOLS)
	$(map)

$(LIQUIDS:%=$(OUT)/%-forces.yaml): $(OUT)/%-forces.yaml: $(OUT)/%.h5md
	$(DPDTOOL) fit-forces $< -o $@

# The conservative forces of `dpdtool fit`, whose memory changes no density.
$(LIQUIDS:%=$(OUT)/%.yaml): $(OUT)/%.yaml: $(OUT)/%-forces.yaml $(OUT)/%.h5md
	$(DPDTOOL) refine $< --reference $(word 2,$^) --match rdf,pressure,compressibility -o $@

$(OUT)/matched.yaml: $(OUT)/water.h5md $(OUT)/slab-atomistic.h5md
	$(DPDTOOL) fit-forces $^ --begin 20 --local-density --pressure recorded --plot $(OUT)/matched.png -o $@

$(OUT)/refined.yaml: $(OUT)/water.yaml $(OUT)/water.h5md $(OUT)/slab-atomistic.h5md
	$(DPDTOOL) refine $< --reference $(word 2,$^) --slab $(word 3,$^) -o $@

simulate = $(DPDTOOL) simulate --model $< --start $(word 2,$^) --seed 5 -o $@
npt      = $(simulate) --time $($*.time) --set dynamics.ensemble=npt --set dynamics.pressure=$(1)

$(OUT)/%-at-1.h5md: $(OUT)/%.yaml $(OUT)/%.h5md
	$(call npt,1)

$(OUT)/%-at-1000.h5md: $(OUT)/%.yaml $(OUT)/%.h5md
	$(call npt,1000)

$(OUT)/slab-predicted.h5md: $(OUT)/water.yaml $(OUT)/slab-atomistic.h5md
	$(simulate) --time $(SLAB_TIME) --set dynamics.ensemble=nvt

$(OUT)/slab-matched.h5md $(OUT)/slab-refined.h5md: $(OUT)/slab-%.h5md: $(OUT)/%.yaml $(OUT)/slab-atomistic.h5md
	$(simulate) --time $(SLAB_TIME) --set dynamics.ensemble=nvt

$(OUT)/warren.h5md: warren.yaml | $(TOOLS)
	mkdir -p $(@D) && $(DPDTOOL) simulate $< --steps $(WARREN_STEPS) -o $@

$(OUT)/densities.txt: $(foreach liquid,$(LIQUIDS),$(foreach bar,1 1000,\
        $(OUT)/$(liquid)-at-$(bar).h5md $(WORK)/$(liquid)/npt-$(bar).edr))
	for run in $(filter %.edr,$^); do \
	    echo $$run $$(echo Density | $(GMX) energy -f $$run -b 10 -o $(OUT)/density.xvg | grep ^Density); done > $@
	$(PYTHON) measure.py bulk $(filter %.h5md,$^) >> $@
	@cat $@

$(OUT)/slabs.txt: $(SLABS)
	$(PYTHON) measure.py slab $^ > $@
	@cat $@

$(OUT)/warren.txt: $(OUT)/warren.h5md
	$(PYTHON) measure.py slab $^ > $@
	@cat $@
