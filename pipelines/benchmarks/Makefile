# Speed beside the peers, as ratios from one run. Close other programs first. About 35 minutes.
#   make                  every row, into out/table.md
#   make ROWS='gw water'  some of them
#   make ROUNDS=1         each contender once, not three times
include ../common.mk

ROWS ?=
PEERS = gromacs votca votca-tutorials lammps-examples

.PHONY: all peers
all: peers out/short.trr out/water.yaml | $(TOOLS)
	$(PYTHON) run.py $(ROWS)

peers:
	@dpkg -s $(PEERS) > /dev/null 2>&1 || { sudo=$$(command -v sudo); \
	    $$sudo apt-get update && $$sudo apt-get install --yes $(PEERS); }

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
