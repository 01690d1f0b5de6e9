# A wheel and a git install, each in a clean environment outside the checkout, made read-only.
# The git install takes the last commit. Set OLDEST and NEWEST to the interpreters to try.
include ../common.mk

OLDEST ?= python3.11
NEWEST ?= python3

.PHONY: all wheel git
all: wheel git

wheel: | $(TOOLS)
	rm -rf out $(ROOT)/build
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir out $(ROOT)
	./check.sh $(OLDEST) $(CURDIR)/out/dpdtool-*.whl $(ROOT)

git:
	./check.sh $(NEWEST) git+file://$(ROOT) $(ROOT)
