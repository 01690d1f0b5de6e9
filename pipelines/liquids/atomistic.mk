# The liquids' GROMACS runs, as $(WORK)/LIQUID/{short,long}.{trr,tpr,edr}, with forces and the pressure tensor.
# A short run has close frames, for the fits. Most long ones have a frame every 2 ps, to judge the models by.
# Runs that exist are kept, however old. One that was interrupted goes on from its checkpoint.
WORK      ?= out
GMX       ?= gmx -quiet -nobackup
MDRUN     ?= $(GMX) mdrun -ntmpi 1
TUTORIALS ?= /usr/share/votca/csg-tutorials

# Lengths in ps. LONG_PS, if given, replaces each liquid's own.
EQUILIBRATION_PS ?= 200
SHORT_PS         ?= 100
LONG_FRAMES_FS   ?= 2000
RIGID_HYDROGENS  ?= methanol-water ethanol propanol

ATOMISTIC_LIQUIDS := water argon dmso ccl4 hexane methanol-water ethanol propanol butanol acetone chloroform methanol
LIQUID_INPUTS     := $(abspath $(dir $(lastword $(MAKEFILE_LIST))))/inputs
WATER_INPUTS      := $(abspath $(LIQUID_INPUTS)/../../water)
MIXTURE_INPUTS     = $(TUTORIALS)/methanol-water/X_0.5/atomistic

# Temperature (K), cutoff (nm), electrostatics, the times between steps, between the short run's frames and
# between pressures (fs), the long run's length (ps), and the edge of the box (nm).
water.state          = 300  0.9 PME            2  20 10 2000 2.48510
argon.state          = 94.4 1.0 reaction-field 10 40 20 4000 2.89008
dmso.state           = 298  1.0 reaction-field 4  40 20 4000 3.11767
ccl4.state           = 298  1.1 reaction-field 5  40 20 4000 3.45536
hexane.state         = 298  1.1 reaction-field 5  40 20 4000 3.61371
methanol-water.state = 298  1.0 reaction-field 2  20 20 2000 2.90138
ethanol.state        = 298  1.0 reaction-field 2  20 20 2000 2.91200
propanol.state       = 298  1.0 reaction-field 2  20 20 2000 3.17300
butanol.state        = 298  1.0 reaction-field 4  40 20 4000 3.12900
acetone.state        = 298  1.0 reaction-field 4  40 20 2000 3.15660
chloroform.state     = 298  1.1 reaction-field 5  40 20 4000 3.24950
methanol.state       = 298  1.0 reaction-field 4  20 20 4000 2.58680
brine.state          = 300  0.9 PME            2  20 10 8000 2.48510

# The long runs of these have close frames too, so that they can be cut into short ones.
IN_PIECES ?= dmso ccl4 butanol

# In recipes, $* is the liquid, or LIQUID@KELVIN for one at another temperature.
# methanol-water@KELVIN@PERCENT has that mole percentage of methanol, and brine@KELVIN@MOLARITY about that much NaCl.
liquid_name     = $(firstword $(subst @, ,$*))
liquid_state    = $(word $(1),$($(liquid_name).state))
liquid_kelvin   = $(or $(word 2,$(subst @, ,$*)),$(call liquid_state,1))
liquid_percent  = $(word 3,$(subst @, ,$*))
methanols       = $(shell expr 512 \* $(or $(liquid_percent),50) / 100)
waters          = $(shell expr 512 - $(methanols))
ion_pairs       = $(shell expr 9 \* $(liquid_percent))
liquid_steps    = $$(awk 'BEGIN { printf "%.0f", $(1) / $(call liquid_state,4) }')
liquid_topology = $(if $(filter water,$(liquid_name)),$(WATER_INPUTS)/topol.top,$(LIQUID_INPUTS)/$(liquid_name).top)
ideal_mixture   = $$(awk 'BEGIN { print (0.0685 * $(methanols) + 0.030 * $(waters)) ^ (1 / 3) }')
liquid_box      = -box $(foreach axis,x y z,$(if $(liquid_percent),$(ideal_mixture),$(call liquid_state,8)))

# $(call liquid_mdp,length in ps,fs between frames,settings as 'key=value', which overrule the liquid's)
liquid_mdp = printf '%s\n' $(3) dt=$(call liquid_state,4)e-3 nsteps=$(call liquid_steps,1000 * $(1)) \
    $(foreach key,x v f,nst$(key)out=$(call liquid_steps,$(2))) nstlog=0 \
    $(foreach key,calcenergy energy,nst$(key)=$(call liquid_steps,$(call liquid_state,6))) \
    coulombtype=$(call liquid_state,3) rcoulomb=$(call liquid_state,2) rvdw=$(call liquid_state,2) \
    DispCorr=EnerPres tc-grps=System tau-t=1 ref-t=$(liquid_kelvin) \
    $(if $(filter water brine,$(liquid_name)),,lincs-order=6 verlet-buffer-tolerance=0.002) \
    $(if $(filter $(RIGID_HYDROGENS),$(liquid_name)),constraints=h-bonds) \
    $(if $(filter methanol-water,$(liquid_name)),include=-I$(MIXTURE_INPUTS) \
        'define=$(filter-out %=0,-DMETHANOLS=$(methanols) -DWATERS=$(waters))') \
    $(if $(filter brine,$(liquid_name)),'define=-DPAIRS=$(ion_pairs) -DWATERS=$(shell expr 512 - 2 \* $(ion_pairs))') \
    | awk -F= '!seen[$$1]++'

# $(call liquid_run,name,starting file,length in ps,fs between frames,more settings)
# It runs in a folder of its own, so that no file has its final name before it is complete.
define liquid_run
mkdir -p $(@D)/unfinished
$(call liquid_mdp,$(3),$(4),$(5)) > $(@D)/unfinished/$(1).mdp
cd $(@D)/unfinished && if [ ! -f $(1).cpt ]; then \
    $(GMX) grompp -f $(1).mdp -c $(2) -p $(liquid_topology) -po $(1).full.mdp -o $(1).tpr; fi
cd $(@D)/unfinished && $(MDRUN) -deffnm $(1) -cpi $(1).cpt -cpt 1 && test -f $(1).gro
endef

define liquid_production
$(call liquid_run,$(1),../start.gro,$(2),$(3),tcoupl=v-rescale continuation=yes ld-seed=$(4))
cd $(@D)/unfinished && mv $(addprefix $(1).,mdp log gro tpr edr trr) .. && rm -f $(1).* $(1)_prev.cpt
endef

$(addprefix $(WORK)/%/short.,trr tpr edr): | $(WORK)/%/start.gro
	$(call liquid_production,short,$(SHORT_PS),$(call liquid_state,5),2)

$(addprefix $(WORK)/%/long.,trr tpr edr): | $(WORK)/%/start.gro
	$(call liquid_production,long,$(or $(LONG_PS),$(call liquid_state,7)),$(if $(filter $(IN_PIECES),$*),$(call liquid_state,5),$(LONG_FRAMES_FS)),3)

# The minimiser's LINCS warnings are about trial steps that it rejects.
# Short Langevin steps take out the strain that the packing leaves, and give every motion its share of the heat.
$(WORK)/%/start.gro: | $(WORK)/%/packed.gro
	$(call liquid_run,relaxed,../packed.gro,0,0,integrator=steep nsteps=500 emtol=500)
	$(call liquid_run,eased,relaxed.gro,0,0,integrator=sd ld-seed=1 dt=0.0005 nsteps=500 tau-t=0.02)
	$(call liquid_run,start,eased.gro,$(EQUILIBRATION_PS),0,tcoupl=v-rescale tau-t=0.1 ld-seed=1)
	cd $(@D)/unfinished && mv start.gro .. && rm -f relaxed.* eased.* start.* start_prev.cpt

# $(call liquid_insert,one molecule's file,how many): radii are shrunk until a liquid's density can be reached.
liquid_insert = $(GMX) insert-molecules -ci $(1) -nmol $(2) -scale 0.45 -try 1000 -seed 1

$(WORK)/%/packed.gro:
	mkdir -p $(@D)
	$(if $(filter water,$*),cp $(WATER_INPUTS)/start.gro $@,$(if $(filter methanol-water,$(liquid_name)),$(pack_mixture),\
	    $(call liquid_insert,$(LIQUID_INPUTS)/../molecules/$*.gro,$(lastword $(file <$(liquid_topology)))) $(liquid_box) -o $@))

# Ions take the places of waters.
$(WORK)/brine@%@loose/packed.gro:
	mkdir -p $(@D)
	cd $(@D) && touch none.mdp && $(GMX) grompp -f none.mdp -c $(WATER_INPUTS)/start.gro -p $(WATER_INPUTS)/topol.top -o water.tpr
	pairs=$$((9 * $(lastword $(subst @, ,$*)))) && echo SOL | $(GMX) genion -s $(@D)/water.tpr -np $$pairs -nn $$pairs -rmin 0.3 -seed 1 -o $@

define pack_mixture
{ printf 'methanol\n6\n'; sed -n '3,8p;$$p' $(MIXTURE_INPUTS)/conf.gro; } > $(@D)/one-methanol.gro
{ printf 'water\n3\n'; sed -n '3,5p;$$p' $(WATER_INPUTS)/start.gro; } > $(@D)/one-water.gro
$(if $(filter 0,$(methanols)),,$(call liquid_insert,$(@D)/one-methanol.gro,$(methanols)) $(liquid_box) -o $(@D)/methanol.gro)
$(if $(filter 0,$(waters)),cp $(@D)/methanol.gro $@,$(call liquid_insert,$(@D)/one-water.gro,$(waters)) \
    $(if $(filter 0,$(methanols)),$(liquid_box),-f $(@D)/methanol.gro) -o $@)
endef

# Runs the first order-only prerequisite for NPT_PS at 1 bar, and scales its last frame to the mean volume.
define liquid_at_one_bar
$(call liquid_run,npt,$(abspath $(firstword $|)),$(NPT_PS),0,tcoupl=v-rescale tau-t=0.1 ld-seed=4 \
    pcoupl=c-rescale tau-p=2 ref-p=1 compressibility=1e-4 nstcalcenergy=100 nstenergy=100)
mv $(@D)/unfinished/npt.edr $(@D)
$(GMX) editconf -f $(@D)/unfinished/npt.gro -o $@ -scale $$($(PYTHON) $(ROOT)/pipelines/states/measure_atoms.py scale $(@D))
endef

.PRECIOUS: $(WORK)/%/start.gro

.PHONY: atomistic
atomistic: $(foreach liquid,$(ATOMISTIC_LIQUIDS),$(WORK)/$(liquid)/short.trr $(WORK)/$(liquid)/long.trr)
