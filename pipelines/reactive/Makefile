# The result figures of Lísal et al., JCTC 18, 2503 (2022), in out/.
#
#   make                    figures 2 and 3, the 1250 K half of figure 4, and R3
#   make figure4-1000K      the other half: 2e7 steps in each of two runs
#   make checks             conservation, and the pressure under both density estimators
#   make PARTICLES=8000     the paper's size. Another size needs its own OUT, or `make clean`.
#
# An interrupted run goes on from its checkpoint.

PARTICLES ?= 216
ESTIMATOR ?= paper
R1_TIME ?= 300ps
R2_TIME_1250 ?= 6ns
R2_TIME_1000 ?= 100ns
THREADS ?= 1
OUT ?= out
DPDTOOL ?= dpdtool
PYTHON ?= python

SIMULATE = $(DPDTOOL) simulate $< --set start.lattice.P=$(PARTICLES) --threads $(THREADS) --resume -o $@
KINETICS = $(DPDTOOL) analyze kinetics $^ --reactor --plot $@ -o $(@:.png=.csv) > $(@:.png=.txt)
# $(call part,2) is the second of the dash-separated words that % stands for.
part = $(word $(1),$(subst -, ,$*))

TEMPERATURES = 300 400 500 600 700 800
# Eq. 17 slows both directions alike as the temperature rises: at 800 K, equilibrium would take 100 ns.
# It does not depend on the prefactor, so these runs get a larger one than the paper's 1e13/s.
PREFACTOR_local-600 = 2e14
PREFACTOR_local-700 = 1.5e15
PREFACTOR_local-800 = 1e16
COMPOSITION_0 = {A: 1}
COMPOSITION_0.5 = {A: 0.5, A2: 0.25}
COMPOSITION_1 = {A2: 0.5}
COMPOSITION_A = {A: 1}
COMPOSITION_products = {B: 3, C: 3}
STATES = products-3000-1.8 products-3000-1.0 A-1000-1.8 A-1000-1.0

FIGURES = figure2 figure3 figure4-1250K figure4-1000K r3
.PHONY: all checks clean $(FIGURES)
.SECONDARY:
.DELETE_ON_ERROR:

all: $(filter-out figure4-1000K,$(FIGURES))
checks: $(OUT)/conservation.txt $(OUT)/pressures.txt
$(FIGURES): %: $(OUT)/%.png

$(OUT)/%.yaml:
	mkdir -p $(OUT)
	$(DPDTOOL) example $* -o $@

# R1 from three extents of reaction
$(OUT)/lambda-%.h5md: $(OUT)/r1.yaml
	$(SIMULATE) --set 'model.types.P.composition=$(COMPOSITION_$*)' --set stages.1.time=$(R1_TIME)

$(OUT)/figure2.png: $(foreach start,0 1 0.5,$(OUT)/lambda-$(start).h5md)
	$(KINETICS)

# R1 by chemical potentials and temperature
$(OUT)/mu-%K.h5md: $(OUT)/r1.yaml
	$(SIMULATE) --set model.reactions.0.rate.chemical_potentials=$(call part,1) \
	    --set model.reactions.0.rate.prefactor=$(or $(PREFACTOR_$*),1e13)/s \
	    --set model.temperature=$(call part,2) --set stages.1.time=$(R1_TIME)

$(OUT)/figure3.png: figure3.py $(foreach mu,constant local,$(TEMPERATURES:%=$(OUT)/mu-$(mu)-%K.h5md))
	$(PYTHON) $^ $@ > $(@:.png=.txt)

# R2 by density and flash temperature
$(OUT)/r2-%K.h5md: $(OUT)/r2.yaml
	$(SIMULATE) --set model.local_density.estimator=$(ESTIMATOR) \
	    --set 'start.density=$(call part,1) g/cm^3' --set 'stages.1.density=$(call part,1) g/cm^3' \
	    --set stages.3.heat.temperature=$(call part,2) --set stages.3.time=$(R2_TIME_$(call part,2))

$(OUT)/figure4-%K.png: $(OUT)/r2-1.0-%K.h5md $(OUT)/r2-1.8-%K.h5md
	$(KINETICS)

$(OUT)/r3.h5md: $(OUT)/r3.yaml
	$(SIMULATE)

# The reactor starts once the particles have rearranged after the flash.
$(OUT)/r3.png: $(OUT)/r3.h5md
	$(KINETICS) --begin 20ps

# 1e5 steps of R3
$(OUT)/conservation.h5md: $(OUT)/r3.yaml
	$(SIMULATE) --set stages.1.time=500ps --set output.frames_every=500

$(OUT)/conservation.txt: conservation.py $(OUT)/conservation.h5md
	$(PYTHON) $^ > $@

# R2 at rest, by content, temperature, density and estimator
$(OUT)/state-%.h5md: $(OUT)/r2.yaml
	$(SIMULATE) --set 'model.types.P.composition=$(COMPOSITION_$(call part,1))' \
	    --set model.temperature=$(call part,2) --set 'start.density=$(call part,3) g/cm^3' \
	    --set model.local_density.estimator=$(call part,4) --set output.observables_every=10 \
	    --set output.frames_every=200 \
	    --set 'stages=[{time: 20, reactions: false, rescale: {window: 25}}, {time: 50, reactions: false}]'

$(OUT)/pressures.txt: pressures.py $(foreach e,paper corrected,$(STATES:%=$(OUT)/state-%-$(e).h5md))
	$(PYTHON) $^ > $@

clean:
	rm -rf $(OUT)
