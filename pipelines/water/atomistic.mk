# The GROMACS runs: DENSE_PS with a frame every 20 fs, continued for LONG_PS with one every 2 ps.
DENSE_PS ?= 100
LONG_PS  ?= 1900
GMX      ?= gmx -quiet -nobackup
MDRUN    ?= $(GMX) mdrun

# $(call mdp,first ps,length in ps,steps between frames,seed)
mdp = { cat common.mdp; printf 'tinit = %s\nnsteps = %s\n' $(1) $$(($(2) * 500)); \
        printf 'nst%sout = $(3)\n' x v f; echo 'ld-seed = $(4)'; }

out/dense.gro: common.mdp start.gro topol.top
	mkdir -p out
	$(call mdp,0,$(DENSE_PS),10,1) > out/dense.mdp
	$(GMX) grompp -f out/dense.mdp -c start.gro -p topol.top -o out/dense.tpr -po out/dense.full.mdp
	$(MDRUN) -deffnm out/dense

out/long.gro: out/dense.gro
	$(call mdp,$(DENSE_PS),$(LONG_PS),1000,2) > out/long.mdp
	$(GMX) grompp -f out/long.mdp -c $< -t out/dense.cpt -p topol.top -o out/long.tpr -po out/long.full.mdp
	$(MDRUN) -deffnm out/long

# The repository's sample: the first 16 ps with a frame every 40 fs, and the whole run's pressure tensor
# in whole bars. Of the .xvg's header only the legends stay.
SAMPLE ?= ../../sample_data/water
TENSOR  = Pres-XX Pres-XY Pres-XZ Pres-YY Pres-YZ Pres-ZZ

.PHONY: sample
sample: out/long.gro
	mkdir -p $(SAMPLE)
	cp out/dense.tpr $(SAMPLE)/water.tpr
	$(GMX) trjconv -f out/dense.trr -e 16 -skip 2 -force -o $(SAMPLE)/water.trr
	for part in dense long; do \
	    printf '%s\n' $(TENSOR) | $(GMX) energy -f out/$$part.edr -o out/$$part.xvg || exit 1; \
	done
	{ grep -E '^@ +(xaxis|yaxis|s[0-9])' out/dense.xvg; \
	  awk '!/^[#@]/ && (!rows++ || $$1 > last) { last = $$1; \
	      printf "%.2f %.0f %.0f %.0f %.0f %.0f %.0f\n", $$1, $$2, $$3, $$4, $$5, $$6, $$7 }' \
	      out/dense.xvg out/long.xvg; } | gzip -9n > $(SAMPLE)/pressure.xvg.gz
