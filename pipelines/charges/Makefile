# Charges and membranes. docs/validation has the results.
# The atoms' figures are kept in references/, and are not made again. predictions/ has those that the manual quotes.
#   make brine             fits 1 M NaCl, and judges the model there and at 3 M. It needs GROMACS.
#   make out/speed.txt     the speed beside LAMMPS at one accuracy, and out/sizes.txt the cost up to a million beads
#   make out/bilayer.txt   the example's bilayer at zero tension, beside LAMMPS
#   make pictures          the examples' pictures in docs/images
#   make WORK=elsewhere    with the atomistic runs that are there
EQUILIBRATION_PS ?= 40
LONG_FRAMES_FS   ?= 1000
NPT_PS           ?= 400
include ../common.mk
include ../liquids/atomistic.mk

THREADS  ?= 2
MODEL_PS ?= 10000
STATES   := brine@300@1 brine@300@3
FITTED   := $(WORK)/$(firstword $(STATES))
EXAMPLES := ionic-micelles polyelectrolyte bilayer
# That of SPC/E water.
DIELECTRIC = 71

.PHONY: all brine pictures
all: brine $(addprefix out/,speed.txt sizes.txt bilayer.txt)
brine: out/brine.md

.SECONDEXPANSION:
$(STATES:%=$(WORK)/%/packed.gro): $(WORK)/%/packed.gro: | $(WORK)/%@loose/start.gro
	$(liquid_at_one_bar)

$(WORK)/brine@300@3/long.trr: LONG_PS ?= 3000

$(WORK)/%.h5md: $(WORK)/%.trr | $(TOOLS)
	$(DPDTOOL) map $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) -o $@

references/%.json: | $(TOOLS)
	$(MAKE) $(WORK)/$*/long.h5md
	@mkdir -p $(@D)
	$(PYTHON) brine.py atoms $(WORK)/$* > $@

# A model that misses a tolerance is still written, and stays in the table.
out/model.yaml: $(FITTED)/short.h5md $(FITTED)/long.h5md
	mkdir -p out
	$(DPDTOOL) fit $< --reference $(word 2,$^) --dielectric $(DIELECTRIC) --threads $(THREADS) --verbose --resume \
	    -o $@ > out/verdict.txt 2> out/model.log || test -f $@

out/%.json: out/model.yaml
	$(PYTHON) brine.py model $< $* $(MODEL_PS) $(THREADS) > $@

out/brine.md: $(STATES:%=out/%.json) $(STATES:%=references/%.json)
	$(PYTHON) brine.py table $(STATES:%=out/%.json) > $@
	@cat $@

out/%.txt: | $(TOOLS)
	mkdir -p out
	cd out && OMP_NUM_THREADS=1 $(PYTHON) ../against_lammps.py $* > $(@F)
	@cat $@

out/%.h5md: | $(TOOLS)
	mkdir -p out
	$(DPDTOOL) example $* --force -o out/$*.yaml
	$(DPDTOOL) simulate out/$*.yaml --threads $(THREADS) -o $@

pictures: $(EXAMPLES:%=out/%.h5md)
	for name in $(EXAMPLES); do $(PYTHON) ../flow/pictures.py $$name out/$$name.h5md $(ROOT)/docs/images/$$name.png; done
	$(DPDTOOL) analyze stress-profile out/bilayer.h5md --plot $(ROOT)/docs/images/bilayer-stress.png
