# `make demo` and `make test` each set up what they need, in .venv.
PYTHON ?= python3
BIN     = .venv/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable
DPDTOOL = $(BIN)/dpdtool
SAMPLE  = sample_data/water

.PHONY: demo test lint tools test-install clean
.DELETE_ON_ERROR:

demo: .venv/runtime
	@$(MAKE) --no-print-directory --jobs 2 demo/frictionless.h5md demo/dpd.h5md
	$(DPDTOOL) analyze report demo/atomistic.h5md demo/frictionless.h5md demo/dpd.h5md -o demo/report.html
	@echo "Open demo/report.html in a browser."

demo/atomistic.h5md: $(SAMPLE)/water.trr .venv/runtime
	@mkdir -p demo
	$(DPDTOOL) map $< --top $(SAMPLE)/water.tpr --thermo $(SAMPLE)/pressure.xvg.gz -o $@

demo/frictionless.yaml: demo/atomistic.h5md
	$(DPDTOOL) fit-forces $< --plot demo/forces.png -o $@

demo/dpd.yaml: demo/atomistic.h5md demo/frictionless.yaml
	$(DPDTOOL) fit-frictions $< --model demo/frictionless.yaml --plot demo/frictions.png -o $@

# Compiles the engine on the core that mapping and fitting leave idle.
demo/warm-up.h5md: .venv/runtime
	@mkdir -p demo
	@$(DPDTOOL) example groot-warren -o demo/warm-up.yaml > /dev/null
	@$(DPDTOOL) simulate demo/warm-up.yaml --steps 1 --threads 1 -o $@ > /dev/null

# The burst of closely spaced frames is for the velocity autocorrelation.
demo/frictionless.h5md: LENGTH = 200ps
demo/dpd.h5md: LENGTH = 1ns
demo/frictionless.h5md demo/dpd.h5md: demo/%.h5md: demo/%.yaml | demo/warm-up.h5md
	$(DPDTOOL) simulate --model $< --start demo/atomistic.h5md --time $(LENGTH) --threads 1 \
	    --set 'output.burst={first_step: 20000, steps: 4000, frames_every: 2}' -o $@

test: tools
	$(BIN)/pytest --numprocesses 2

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-install: tools
	$(MAKE) -C pipelines/install

tools: .venv/development

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/development: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[test,lint]'
	@touch $@ .venv/runtime

clean:
	rm -rf demo build dist
