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
