PYTHON ?= python3
SCENARIO ?= tree-common
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run demo test test-slow soak lint bench

run: $(VENV)/.run
	$(BIN)/ttlnet run $(SCENARIO)

demo: $(VENV)/.run
	$(BIN)/ttlnet demo

test: $(VENV)/.test
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 3 --dist worksteal -m slow

soak: $(VENV)/.test
	$(BIN)/python -m tests.soak.campaign --in-process 1000 --real 100 --differential 100 \
	  --disks 200 --links 18 --jobs 3

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict ttlnet node_agent orchestrator benchmarks

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.http_rivals
	$(BIN)/python -m benchmarks.http_latency
	$(BIN)/python -m benchmarks.http_speed --workers 2
	$(BIN)/python -m benchmarks.http2
	$(BIN)/python -m benchmarks.disk_rivals
	$(BIN)/python -m benchmarks.disk_start

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("ttlnet needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench $(VENV)/.apps: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
