# dpdtool as users get it, outside the checkout. docs/validation/machines.md has the results.
#   make wheel                    every tutorial as it is printed, the notebook and the examples. It needs GROMACS.
#   make wheel TUTORIALS=melt     some of the tutorials
#   make newest NEWEST=python3.14 the demo from a git install of the last commit, with the newest dependencies
#   make aarch64                  the demo under Debian's qemu-user, cut short unless MAX_TIME is raised
#   make WORK=/elsewhere          with the atomistic runs that are there
include ../common.mk
export PYTHONPATH := $(PYTHONPATH):$(ROOT)/tests

OLDEST    ?= python3.11
NEWEST    ?= python3
TUTORIALS ?= liquid mesoscale temperatures melt heat
MAX_TIME  ?= 10min
WORK      ?= $(abspath out/atoms)
DEMO       = $(MAKE) -C $(ROOT) --old-file .venv/runtime demo DEMO=$(abspath out/$@.demo)

runs_of    = $(patsubst %,$(WORK)/%/short.trr,$(1))
DMSO      := $(call runs_of,dmso@298 dmso@378)
ALKANES   := $(call runs_of,c24@450 c36@450)

.PHONY: all wheel newest aarch64
all: wheel newest

$(DMSO): | $(TOOLS)
	$(MAKE) -C ../states WORK=$(WORK) $@

$(ALKANES): | $(TOOLS)
	$(MAKE) -C ../melts WORK=$(WORK) $@

wheel: $(if $(filter temperatures heat,$(TUTORIALS)),$(DMSO)) $(if $(filter melt,$(TUTORIALS)),$(ALKANES)) | $(TOOLS)
	rm -rf out/*.whl $(ROOT)/build/lib
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir out $(ROOT)
	$(PYTHON) from_wheel.py $(OLDEST) out/dpdtool-*.whl $(WORK) $(TUTORIALS)

newest:
	rm -rf out/$@ out/$@.demo
	$(NEWEST) -m venv out/$@
	out/$@/bin/pip install --quiet git+file://$(ROOT)
	PYTHONPATH= $(DEMO) DPDTOOL=$(abspath out/$@/bin/dpdtool)

# A fit that is cut short misses its tolerances.
aarch64:
	rm -rf out/$@.demo
	./aarch64.sh out/$@
	$(DEMO) DPDTOOL='$(abspath out/$@/python) -m dpdtool' DEMO_OPTIONS='--max-time $(MAX_TIME)' \
	    || test -f out/$@.demo/report.html
