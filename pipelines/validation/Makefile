# The fits against independent answers. Each check fails if it misses its tolerance.
#
#   make frictions    known frictions, from LAMMPS (PyPI's lammps[mpi])
#   make forces       forces, from VOTCA (Debian's gromacs, votca and votca-tutorials)
#   make transport    D and viscosity of the default model of REFERENCE, beside its own

include ../common.mk

OUT ?= out
TUTORIALS ?= /usr/share/votca/csg-tutorials
SAMPLE = ../../sample_data/water
REFERENCE ?= $(OUT)/water.h5md
TIME ?= 500ps

# Radial amplitude, shear amplitude, time step, steps between frames, frames.
CASES = 4.5-2-0.002-5-3000 20-10-0.005-4-1500 4.5-4.5-0.01-1-3000 1-4-0.01-2-2000 \
        4.5-0-0.01-5-1500 4.5-2-0.01-10-1000
part = $(word $(1),$(subst -, ,$*))

INPUTS_hexane = $(TUTORIALS)/hexane/atomistic
INPUTS_methanol-water = $(TUTORIALS)/methanol-water/X_0.5/atomistic
MAPPINGS_hexane = $(TUTORIALS)/hexane/force_matching/hexane.xml
MAPPINGS_methanol-water = $(INPUTS_methanol-water)/methanol.xml $(INPUTS_methanol-water)/water.xml

.PHONY: all frictions forces transport clean

all: frictions forces transport

frictions: $(CASES:%=$(OUT)/dpd-%.txt)
	tail $^

forces: $(OUT)/votca-water.txt $(OUT)/votca-hexane.txt $(OUT)/votca-methanol-water.txt
	tail $^

transport: $(REFERENCE) $(REFERENCE:.h5md=.run.h5md)
	$(DPDTOOL) analyze diffusion $^
	$(DPDTOOL) analyze viscosity $^

$(OUT): | $(TOOLS)
	mkdir -p $@

%.forces.yaml: %.h5md
	$(DPDTOOL) fit-forces $< -o $@

%.model.yaml: %.h5md %.forces.yaml
	$(DPDTOOL) fit-frictions $< --model $*.forces.yaml --plot $*.frictions.png -o $@

%.run.h5md: %.model.yaml
	$(DPDTOOL) simulate --model $< --start $*.h5md --time $(TIME) -o $@

$(OUT)/dpd-%.lammpstrj: in.dpd | $(OUT)
	$(LMP) -in $< -log none -screen none -var radial $(call part,1) -var shear $(call part,2) \
	    -var dt $(call part,3) -var every $(call part,4) -var frames $(call part,5) -var out $@

$(OUT)/dpd-%.h5md: $(OUT)/dpd-%.lammpstrj
	$(DPDTOOL) map $< --top $<.data --units lj --timestep $(call part,3) -o $@

$(OUT)/dpd-%.txt: known_frictions.py $(OUT)/dpd-%.h5md $(OUT)/dpd-%.model.yaml
	$(PYTHON) $^ $(call part,1) $(call part,2) > $@ || (cat $@; false)

$(OUT)/water.h5md: | $(OUT)
	$(DPDTOOL) map $(SAMPLE)/water.trr --top $(SAMPLE)/water.tpr --thermo $(SAMPLE)/pressure.xvg.gz -o $@

$(OUT)/votca-water.txt: against_votca.py | $(OUT)
	$(PYTHON) $< $(@:.txt=) $(SAMPLE)/water.tpr $(SAMPLE)/water.trr 0.9 50 \
	    $(TUTORIALS)/spce/force_matching/water.xml > $@ || (cat $@; false)

# 40 frames of a tutorial's system, 0.2 ps apart
$(OUT)/%.trr: | $(OUT)
	grep -viE '^(nsteps|nst[xvf]out)\s*=' $(INPUTS_$*)/grompp.mdp > $(OUT)/$*.mdp
	awk '$$1 == "dt" {n = int(0.2 / $$3 + 0.5); printf "nsteps=%d\nnstxout=%d\nnstvout=%d\nnstfout=%d\n", \
	    39 * n, n, n, n}' $(INPUTS_$*)/grompp.mdp >> $(OUT)/$*.mdp
	cd $(OUT) && gmx -quiet -nobackup grompp -f $*.mdp -c $(INPUTS_$*)/conf.gro -p $(INPUTS_$*)/topol.top \
	    -po $*.full.mdp -maxwarn 3 -o $*.tpr && gmx -quiet -nobackup mdrun -nt 1 -deffnm $*

$(OUT)/votca-%.txt: against_votca.py $(OUT)/%.trr
	$(PYTHON) $< $(@:.txt=) $(OUT)/$*.tpr $(OUT)/$*.trr 1.0 20 $(MAPPINGS_$*) > $@ || (cat $@; false)

clean:
	rm -rf $(OUT)
