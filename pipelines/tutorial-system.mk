# A system of Debian's votca-tutorials, read where it is installed, from GROMACS to the report.
# The including Makefile sets INPUTS (a folder) and MAPPINGS. Needs Debian's gromacs, votca and votca-tutorials.
include ../common.mk

TUTORIALS ?= /usr/share/votca/csg-tutorials
GMX       ?= gmx -quiet -nobackup
# Picoseconds of the atomistic run, of which the first fifth equilibrates it.
LENGTH ?= 50
TIME   ?= 100ps

.PHONY: all
all: out/csg_map.txt out/report.html

# A frame every 40 fs, and the pressure tensor every 10 fs.
out/md.gro:
	mkdir -p out
	grep -viE '^(nsteps|nst[xvf]out|nst(calc)?energy|nstlist)\s*=' $(INPUTS)/grompp.mdp > out/md.mdp
	awk '$$1 == "dt" { n = int(0.01 / $$3 + 0.5); print "nsteps =", 100 * n * $(LENGTH); \
	    print "nstxout =", 4 * n; print "nstvout =", 4 * n; print "nstfout =", 4 * n; \
	    print "nstenergy =", n; print "nstcalcenergy =", n }' $(INPUTS)/grompp.mdp >> out/md.mdp
	cd out && $(GMX) grompp -f md.mdp -c $(INPUTS)/conf.gro -p $(INPUTS)/topol.top -maxwarn 3 -o md.tpr
	cd out && $(GMX) mdrun $(MDRUN_OPTIONS) -deffnm md

out/atomistic.h5md: out/md.gro | $(TOOLS)
	$(DPDTOOL) map out/md.trr --top out/md.tpr $(MAPPINGS:%=--mapping %) --thermo out/md.edr \
	    --begin $$(($(LENGTH) / 5)) -o $@

space := $(subst ,, )
out/csg_map.txt: out/atomistic.h5md
	csg_map --top out/md.tpr --trj out/md.trr --cg '$(subst $(space),;,$(MAPPINGS))' --out out/votca.trr
	$(PYTHON) ../against_csg_map.py $< out/votca.trr > $@
	@cat $@

out/forces.yaml: out/atomistic.h5md
	$(DPDTOOL) fit-forces $< --plot out/forces.png -o $@

out/dpd.yaml: out/atomistic.h5md out/forces.yaml
	$(DPDTOOL) fit-frictions $< --model out/forces.yaml --plot out/frictions.png -o $@

out/dpd.h5md: out/dpd.yaml
	$(DPDTOOL) simulate --model $< --start out/atomistic.h5md --time $(TIME) \
	    --set 'output.burst={first_step: 5000, steps: 1000, frames_every: 5}' --set output.frames_every=100 -o $@

out/report.html: out/atomistic.h5md out/dpd.h5md
	$(DPDTOOL) analyze report $^ --figures out/figures -o $@ > out/table.txt
	@cat out/table.txt
