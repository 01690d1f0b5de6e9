# `make demo`, `make docs` and `make test` each set up what they need, in .venv.
PYTHON ?= python3
BIN     = .venv/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable
# Without bytecode every command starts three times as slowly, and PYTHONDONTWRITEBYTECODE would keep it so.
COMPILE = $(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib dpdtool || true
DPDTOOL = $(BIN)/dpdtool
SAMPLE  = sample_data/water
DEMO    = demo

.PHONY: demo docs test lint tools test-studies test-install test-lowest clean
.DELETE_ON_ERROR:

demo: .venv/runtime
	@mkdir -p $(DEMO)
	$(DPDTOOL) fit $(SAMPLE)/water.trr --top $(SAMPLE)/water.tpr --thermo $(SAMPLE)/pressure.xvg.gz \
	    $(DEMO_OPTIONS) --resume --report $(DEMO)/report.html -o $(DEMO)/water.yaml
	@echo "Open $(DEMO)/report.html in a browser."

docs: tools
	rm -rf build/docs build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/sphinx --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html in a browser."

test: tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not study"

test-studies: tools
	$(BIN)/pytest --numprocesses 2 -m study

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-install: tools
	$(MAKE) -C pipelines/install wheel

test-lowest:
	pipelines/install/lowest.sh $(PYTHON)

tools: .venv/development

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/development: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[test,lint,docs]'
	@$(COMPILE)
	@touch $@ .venv/runtime

clean:
	rm -rf demo build dist
