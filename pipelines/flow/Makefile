# Flow, walls and polymers, against LAMMPS and freud. docs/validation/engine.md has the results.
#   make viscosity   the Groot-Warren fluid's by five routes and in LAMMPS; slip and layering at a wall
#   make peers       a tension and a melt's size against LAMMPS; clusters and S(k) against freud
#   make cost        a step under shear against one at rest
#   make water MODEL=model.yaml START=cg.h5md   a model with memory, sheared weakly and at rest
#   make pictures    the examples, and their pictures in docs/images
include ../common.mk
export PYTHONPATH := $(PYTHONPATH):$(ROOT)/tests

EXAMPLES = oil-water micelles sheared-melt channel drop
RATE ?= 0.02
TIME ?= 2000ps

.PHONY: all viscosity peers cost water pictures
all: viscosity peers cost

out:
	mkdir -p out

viscosity cost: | out $(TOOLS)
	cd out && LMP=$(LMP) $(PYTHON) ../$@.py

peers: | out $(TOOLS)
	cd out && LMP=$(LMP) $(PYTHON) ../peers.py
	cd $(ROOT) && $(PYTHON) -m pytest -q tests/analysis -k freud

water: | out $(TOOLS)
	$(if $(and $(MODEL),$(START)),,$(error Give MODEL and START, such as those that ../water makes))
	$(DPDTOOL) simulate --model $(MODEL) --start $(START) --time $(TIME) --resume -o out/water-rest.h5md
	$(DPDTOOL) simulate --model $(MODEL) --start $(START) --time $(TIME) --resume -o out/water-shear.h5md \
	    --set dynamics.shear_rate=$(RATE)
	$(DPDTOOL) analyze viscosity out/water-rest.h5md
	$(DPDTOOL) analyze viscosity out/water-rest.h5md --lag 3ps
	$(DPDTOOL) analyze flow out/water-shear.h5md

pictures: $(EXAMPLES:%=$(ROOT)/docs/images/%.png)

out/%.h5md: $(ROOT)/dpdtool/examples/%.yaml | out $(TOOLS)
	$(DPDTOOL) simulate $< -o $@

$(ROOT)/docs/images/%.png: out/%.h5md pictures.py
	$(PYTHON) pictures.py $* $< $@
