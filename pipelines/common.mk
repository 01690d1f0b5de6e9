# Included by the studies. Their tools come from the checkout's .venv, and their results go to out/.
ROOT    := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)
export PATH := $(ROOT)/.venv/bin:$(PATH)
DPDTOOL ?= $(ROOT)/.venv/bin/dpdtool
PYTHON  ?= $(ROOT)/.venv/bin/python
LMP     ?= $(ROOT)/.venv/bin/lmp
TOOLS   := $(ROOT)/.venv/development

# A stretch of closely spaced frames, for the velocity autocorrelation and the spectrum.
BURST = --set 'output.burst={first_step: 20000, steps: 5000, frames_every: 2}'

.DELETE_ON_ERROR:
.SECONDARY:
.DEFAULT_GOAL := all

$(TOOLS):
	$(MAKE) -C $(ROOT) tools
