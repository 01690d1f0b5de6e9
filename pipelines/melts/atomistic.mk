# The melts' GROMACS runs at 1 bar, as $(WORK)/MELT@KELVIN/{short,long}.trr. build.py says what a MELT is.
EQUILIBRATION_PS ?= 20
LONG_FRAMES_FS   ?= 4000
RIGID_HYDROGENS   = $(filter peo%,$(liquid_name))
include ../liquids/atomistic.mk

# The columns are those of the liquids, but the last is the time under the barostat, in ps.
c24.state   = 450 1.1 reaction-field 4 40 12 3000  600
c36.state   = 450 1.1 reaction-field 4 40 12 3000  1000
c48.state   = 450 1.1 reaction-field 4 40 16 8000  1200
c96.state   = 450 1.1 reaction-field 4 40 20 30000 3000
peo24.state = 450 1.0 reaction-field 2 40 10 1000  300
peo36.state = 450 1.0 reaction-field 2 40 10 1500  300

MELTS           := c24 c36 c48 c96 peo24 peo36
NPT_PS           = $(call liquid_state,8)
liquid_topology  = $(abspath $(WORK))/$(liquid_name)/topol.top

$(MELTS:%=$(WORK)/%/packed.gro): $(WORK)/%/packed.gro: | $(TOOLS)
	mkdir -p $(@D)
	$(PYTHON) build.py $* $(@D)

.SECONDEXPANSION:
$(foreach melt,$(MELTS),$(patsubst %,$(WORK)/$(melt)@%/packed.gro,$(KELVIN))): $(WORK)/%/packed.gro: \
        | $(WORK)/$$(firstword $$(subst @, ,$$*))/start.gro
	$(liquid_at_one_bar)
