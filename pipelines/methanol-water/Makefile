# Equal numbers of methanol and water molecules, one site each.
INPUTS   = $(TUTORIALS)/methanol-water/X_0.5/atomistic
MAPPINGS = $(INPUTS)/methanol.xml $(INPUTS)/water.xml
include ../tutorial-system.mk
