# Speed beside the peers, as ratios from one run. It needs micromamba. Close other programs first.
#   make                  every row, into out/table.md
#   make ROWS='gw water'  some of them
#   make ROUNDS=1         each contender once, not three times
#   make WORK=elsewhere   with the atomistic runs that are there. MELTS names the folder of the melts'
#   make EARLIER=COMMIT   beside that release, once out/earlier* is deleted
# passes.py gives the cost of each pass of a step.
include ../common.mk
WORK ?= ../liquids/out
include ../liquids/atomistic.mk

ROWS    ?=
EARLIER ?= 559100f
MELTS   ?= $(abspath ../melts/out)
PEERS = gromacs votca votca-tutorials lammps-examples

.PHONY: all peers
all: peers out/gromacs out/short.trr out/water.yaml out/fit.yaml out/water-short.gro out/argon-short.gro \
     out/earlier-fit.yaml out/c48.yaml | $(TOOLS)
	$(PYTHON) run.py $(ROWS)

peers:
	@dpkg -s $(PEERS) > /dev/null 2>&1 || { sudo=$$(command -v sudo); \
	    $$sudo apt-get update && $$sudo apt-get install --yes $(PEERS); }

# Debian's GROMACS is built for SSE4.1, and conda-forge's for AVX2.
out/gromacs:
	micromamba create --quiet --yes --prefix $(abspath $@) --channel conda-forge 'gromacs=*=nompi_h*'

out/%-short.gro: $(WORK)/%/short.trr
	mkdir -p out
	cp $(<:.trr=.mdp) $(@:.gro=.mdp)
	cp $(<:.trr=.gro) $@

out/fit.yaml: $(WORK)/water/short.trr | $(TOOLS)
	mkdir -p out
	$(DPDTOOL) fit $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) -o $@

out/earlier:
	mkdir -p $@.tmp
	git -C $(ROOT) archive $(EARLIER) dpdtool | tar -x -C $@.tmp && mv $@.tmp $@

out/earlier-fit.yaml: $(WORK)/water/short.trr | out/earlier $(TOOLS)
	PYTHONPATH=out/earlier $(DPDTOOL) fit $< --top $(<:.trr=.tpr) --thermo $(<:.trr=.edr) -o $@

# A model that misses a tolerance is still written.
out/c48.yaml: C48 = $(MELTS)/c48@450/short
out/c48.yaml: | $(TOOLS)
	$(MAKE) -C ../melts WORK=$(MELTS) $(C48).trr
	mkdir -p out
	cp $(C48).mdp out/c48-short.mdp && cp $(C48).gro out/c48-short.gro && cp $(MELTS)/c48/topol.top out/c48.top
	$(DPDTOOL) fit $(C48).trr --top $(C48).tpr --thermo $(C48).edr --atoms-per-site 6 -o $@ || test -f $@

# 1001 frames of 512 waters.
out/short.trr: | peers
	mkdir -p out
	{ cat ../water/common.mdp; echo 'nsteps = 10000'; printf 'nst%sout = 10\n' x v f; } > out/short.mdp
	cd out && gmx -quiet -nobackup grompp -f short.mdp -c ../../water/start.gro -p ../../water/topol.top -o short
	cd out && gmx -quiet -nobackup mdrun -deffnm short

out/water.yaml: out/short.trr | $(TOOLS)
	$(DPDTOOL) map $< --top out/short.tpr -o out/water.h5md
	$(DPDTOOL) fit-forces out/water.h5md --cutoff 0.9 -o out/forces.yaml
	$(DPDTOOL) fit-frictions out/water.h5md --model out/forces.yaml -o $@
