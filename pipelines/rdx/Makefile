# Izvekov and Rice's study of molten RDX: their Table 1 and Figs. 2-5, from the atomistic inputs.
# The liquid runs in pieces of 20 ps, each about 5 minutes on one core and 450 MB on disk.
# The default makes 2 ns. PIECES=15 makes 300 ps, which is the least for Table 1.
include ../common.mk

PIECES ?= 100
# The folder of the pieces. Those that exist are kept, however old.
LIQUID ?= out
TIME   ?= 5ns
# Until the liquid has run some nanoseconds, it can't give a viscosity to refine to. This is the paper's.
VISCOSITY ?= 11.8 mPa s

# Pieces 0 and 1 equilibrate the liquid.
KEPT     = $(addprefix $(LIQUID)/piece,$(shell seq 2 $$(($(PIECES) + 1))))
VARIANTS = n nn eff
MODELS  ?= ms-cg $(VARIANTS:%=dpd-%) dpd refined memory

.PHONY: all
all: out/report.html out/density.txt out/unconstrained.yaml

define piece
$(LIQUID)/piece$(1).data: | $(2) $$(TOOLS)
	@mkdir -p $(LIQUID)
	$$(LMP) -sf omp -pk omp 1 -in in.rdx -var from $(2) -var name $(LIQUID)/piece$(1) -var piece $(1) \
	    -var steps 10000 -log $(LIQUID)/piece$(1).log -screen none
endef
$(eval $(call piece,0,data.rdx))
$(foreach n,$(shell seq 0 $(PIECES)),$(eval $(call piece,$(shell expr $(n) + 1),$(LIQUID)/piece$(n).data)))

out/atomistic.h5md: $(KEPT:=.data)
	@mkdir -p out
	$(DPDTOOL) map $(KEPT:=.lammpstrj) $(KEPT:%=--thermo %.pressure) --top data.rdx --timestep 2fs -o $@

# Fig. 2: with the pressure constraint, and without.
out/ms-cg.yaml: out/atomistic.h5md
	$(DPDTOOL) fit-forces $< --pressure 1bar --plot out/forces.png -o $@

out/unconstrained.yaml: out/atomistic.h5md
	$(DPDTOOL) fit-forces $< --plot out/unconstrained.png -o $@

# Fig. 3.
$(VARIANTS:%=out/dpd-%.yaml): out/dpd-%.yaml: out/atomistic.h5md out/ms-cg.yaml
	$(DPDTOOL) fit-frictions $< --model out/ms-cg.yaml --variant $* --plot out/frictions-$*.png -o $@

out/dpd.yaml: out/atomistic.h5md out/ms-cg.yaml
	$(DPDTOOL) fit-frictions $< --model out/ms-cg.yaml --plot out/frictions.png -o $@

out/refined.yaml: out/dpd.yaml out/atomistic.h5md
	$(DPDTOOL) refine $< --reference out/atomistic.h5md --viscosity '$(VISCOSITY)' --resume -o $@ || test -f $@

# From the close frames alone, so that η and the residence times are not targets.
out/memory.yaml: out/atomistic.h5md
	$(DPDTOOL) fit $< --resume -o $@ || test -f $@

# A frame every 0.5 ps or less, to resolve the survival function's delay. MS-CG's default step of 50 fs
# would warm it by 1% in 10 ns.
$(addprefix out/,ms-cg.h5md $(VARIANTS:%=dpd-%.h5md)): STEP = --timestep 25fs
$(MODELS:%=out/%.h5md): out/%.h5md: out/%.yaml
	$(DPDTOOL) simulate --model $< --start out/atomistic.h5md --time $(TIME) $(STEP) --seed 2 $(BURST) \
	    --set output.frames_every=20 -o $@

# Table 1, and Figs. 4 and 5.
out/report.html: out/atomistic.h5md $(MODELS:%=out/%.h5md)
	$(DPDTOOL) analyze report $^ --figures out/figures -o $@ > out/table.txt
	@cat out/table.txt

out/npt.h5md: out/ms-cg.yaml
	$(DPDTOOL) simulate --model $< --start out/atomistic.h5md --pressure 1bar --time 1ns -o $@

out/density.txt: out/npt.h5md
	$(DPDTOOL) analyze thermo $< > $@
	@cat $@
