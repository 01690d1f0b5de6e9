# The shipped diblock melt, and a picture of its lamellae.
include ../common.mk

.PHONY: all
all: out/lamellae.png

out/melt.h5md: | $(TOOLS)
	mkdir -p out
	$(DPDTOOL) example diblock -o out/melt.yaml
	$(DPDTOOL) simulate out/melt.yaml --resume -o $@

out/lamellae.png: picture.py out/melt.h5md
	$(PYTHON) $^ $@
