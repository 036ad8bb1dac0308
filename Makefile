# The system's Python if it will do: the service runs under it, and pyenv's builds are far slower.
PYTHON ?= $(shell /usr/bin/python3 -c 'import ensurepip, tomllib' 2>/dev/null && echo /usr/bin/python3 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
# Those behind the manual's tables. The campaigns use every core, so they follow those that are timed.
BENCHMARKS ?= retuned speed scaling feeders paper_tables large cycles inverters unmet_limits \
	reactive_band historian trial calibration standby disk_writes fault_campaign hostile_planner

PYTEST = $(BIN)/pytest --dist worksteal -p no:cacheprovider
LIVE := $(addprefix tests/,batch daemon interop scada unattended web cli/test_interrupts.py \
	$(addprefix commissioning/test_,browse.py connect.py remap.py tutorial.py) \
	$(addprefix simulator/test_,closed_loop.py demo.py serve.py))
INSTALLS := $(addprefix tests/installing/test_,lower_bounds.py offline.py live_unit.py)

LOCK := config/requirements.lock
UPGRADE = --upgrade
# `make wheels` fills this folder, for a machine with this processor, Python and glibc 2.28 or later.
WHEELS ?= dist/wheels
ARCH = $(shell uname -m)
PYTHON_VERSION = $(shell $(BIN)/python -c 'import sys; print(*sys.version_info[:2], sep=".")')
PLATFORMS = $(foreach tag,2014 $(addprefix _2_,$(shell seq 5 28)),--platform manylinux$(tag)_$(ARCH))

.PHONY: demo test test-live test-offline test-install lint lock wheels bench clean

demo: $(VENV)/.installed ## Run the closed loop against the simulator
	$(BIN)/vvcd demo

test: $(VENV)/.installed-dev ## Lint, and run every test but those of test-install
	$(BIN)/python -m compileall -q vvcd simulators benchmarks tests/support # for the hundreds of processes that they start
	$(MAKE) --jobs 3 --output-sync --no-print-directory lint test-live test-offline

test-live: # these mostly wait for processes, and the others use the time between
	$(PYTEST) --numprocesses 3 $(LIVE)

test-offline:
	nice -n 5 $(PYTEST) --numprocesses auto $(addprefix --ignore=,$(LIVE) $(INSTALLS))

test-install: $(VENV)/.installed-dev ## Install in new environments, and run under a live systemd
	$(PYTEST) --dist loadfile --numprocesses 3 $(INSTALLS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: $(VENV)/.installed-dev ## Renew the lock; UPGRADE= changes only what pyproject.toml demands
	$(BIN)/uv pip compile pyproject.toml --output-file $(LOCK) $(UPGRADE) --quiet --universal \
		--python-version 3.11 --fork-strategy fewest --only-binary :all: --generate-hashes \
		--no-annotate --custom-compile-command 'make lock'
	$(BIN)/python -m tests.installing.licences

wheels: | $(BIN)/python ## Build a folder that installs with no index
	mkdir -p $(WHEELS) && rm -f $(WHEELS)/*.whl
	@# pip would judge the lock's markers by this Python and not the target's, so they are left out.
	sed 's/ ;.* \\$$/ \\/' $(LOCK) > $(WHEELS)/requirements.lock
	$(BIN)/python -m pip download --quiet --no-deps --only-binary :all: --require-hashes \
		--python-version $(PYTHON_VERSION) $(PLATFORMS) \
		--requirement $(WHEELS)/requirements.lock --dest $(WHEELS)
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir $(WHEELS) .
	cp $(LOCK) systemd/*.service docs/licences.md $(WHEELS)
	cd $(WHEELS) && sha256sum vvcd-*.whl \
		| sed -E 's/(\w+) +vvcd-([^-]+)-.*/vvcd==\2 --hash=sha256:\1/' >> requirements.lock

bench: $(VENV)/.installed-dev ## Print the manual's tables; BENCHMARKS=speed picks one
	$(MAKE) --keep-going --output-sync --no-print-directory $(addprefix bench-,$(BENCHMARKS))

bench-%:
	$(BIN)/python -m benchmarks.$* $(BENCH_OPTIONS)

bench-retuned:
	$(BIN)/python -m benchmarks.retuned --cases j1 ieee34 --objectives loss
	$(BIN)/python -m benchmarks.retuned --cases ieee13 ieee123 ieee123+solar oberrhein

bench-cycles: BENCH_OPTIONS = --cases j1 ieee8500 ieee34 ieee123 j1-slowest ieee8500-slowest solve
bench-inverters: BENCH_OPTIONS = --cases curtailment-ieee123+solar reverse
bench-unmet_limits: BENCH_OPTIONS = --cases ieee34
bench-reactive_band bench-historian: BENCH_OPTIONS = --cases ieee123
bench-calibration: BENCH_OPTIONS = --cases ieee13 ieee123 --parts errors sound
bench-disk_writes: BENCH_OPTIONS = --cases town ieee123+solar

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
