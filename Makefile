PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint kafka demo-live faults soak bench

demo: $(VENV)/.product  ## Simulate a fleet, replay it, and write out/demo/report.html
	$(BIN)/fleetwear demo --out out/demo

test: $(VENV)/.dev  ## All tests; those that need Kafka start their own node
	$(BIN)/pytest $(PYTEST_FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:  ## A local Apache Kafka on 127.0.0.1:9092; needs Java 17 and Maven
	$(PYTHON) deploy/kafka/node.py

bench: $(VENV)/.bench  ## Every benchmark, or some: make bench ONLY="replay policy"
	$(BIN)/python -m benchmarks.run $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[cox,dev]'
	@touch $@

$(VENV)/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev,bench]'
	@touch $@
