PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= speed cycles spans paper_tables scaling feeders estimation daemon_cycle day_study retuned unmet_limits gateway relay_setpoints inverters reactive_band slow_meters historian calibration trial fault_campaign hostile_planner

PYTEST = $(BIN)/pytest --dist worksteal -p no:cacheprovider
LIVE := $(addprefix tests/,batch daemon interop scada web cli/test_interrupts.py \
	$(addprefix commissioning/test_,browse.py connect.py remap.py tutorial.py) \
	$(addprefix simulator/test_,closed_loop.py demo.py serve.py))

.PHONY: demo test test-live test-offline lint bench clean

demo: $(VENV)/.installed ## Run the closed loop against the simulator
	$(BIN)/vvcd demo

test: lint ## Lint, then run every test
	$(BIN)/python -m compileall -q vvcd simulators # for the hundreds of processes that they start
	$(MAKE) --jobs 2 --output-sync --no-print-directory test-live test-offline

test-live: # these mostly wait for processes, and the others use the time between
	$(PYTEST) --numprocesses 3 $(LIVE)

test-offline:
	nice -n 5 $(PYTEST) --numprocesses auto $(addprefix --ignore=,$(LIVE))

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev ## Measure; BENCHMARKS=speed picks one
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name; done

clean:
	rm -rf $(VENV) dist tests/interop/node_modules

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vvcd needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
