# 1000 hexane molecules of three sites each, with bonds and angles.
INPUTS   = $(TUTORIALS)/hexane/atomistic
MAPPINGS = $(TUTORIALS)/hexane/force_matching/hexane.xml
include ../tutorial-system.mk
