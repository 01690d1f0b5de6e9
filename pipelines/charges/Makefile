EQUILIBRATION_PS ?= 40
LONG_FRAMES_FS   ?= 1000
NPT_PS           ?= 400
include ../common.mk
include ../liquids/atomistic.mk

STATES := brine@300@1 brine@300@3

.SECONDEXPANSION:
$(STATES:%=$(WORK)/%/packed.gro): $(WORK)/%/packed.gro: | $(WORK)/%@loose/start.gro
	$(liquid_at_one_bar)
