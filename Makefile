PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# The tests and benchmarks start many processes, which would each compile every module.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick test-floors studies planted-bugs lint kafka demo-live faults soak dashboards bench

demo: $(VENV)/.product  ## Simulate a fleet, replay it, and write out/demo/report.html
	$(BIN)/fleetwear demo --out out/demo

test: $(VENV)/.dev  ## All tests but the studies; those that need Kafka start their own node
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(PYTEST_FLAGS)

test-quick: $(VENV)/.dev  ## About two minutes, with no Java
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile \
		-m "not kafka and not slow and not study" $(PYTEST_FLAGS)

studies: $(VENV)/.dev  ## The simulations behind the docs' figures, and further seeds
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m study --timeout 1800 -rP $(PYTEST_FLAGS)

planted-bugs: $(VENV)/.dev  ## Plant bugs in a copy, one by one, and see a test fail for each
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.planted.run $(ONLY)

test-floors: .venv-floors/floors.txt  ## The same, with each direct dependency at its oldest allowed version
	OPENBLAS_NUM_THREADS=1 .venv-floors/bin/pytest $(PYTEST_FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:  ## A local Apache Kafka on 127.0.0.1:9092; needs Java 17 and Maven
	$(PYTHON) deploy/kafka/node.py

demo-live: $(VENV)/.product  ## The demo through a local Kafka and a worker
	$(BIN)/python -m deploy.demo_live

faults: $(VENV)/.dev  ## Seeded fault runs in memory and on Kafka, each compared with an undisturbed run
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.faults.in_memory
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.faults.on_kafka

soak: $(VENV)/.dev  ## Twenty minutes under load, watching memory and files
	$(BIN)/python -m tests.faults.soak

dashboards: $(VENV)/.dev  ## Generate the Grafana dashboards anew
	$(BIN)/python -m deploy.grafana.generate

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
	$(INSTALL) -e '.[cox,dev,bench]'
	@touch $@

# Without constraints.txt: what the floors themselves need comes in its newest version, as for a user.
.venv-floors/floors.txt: pyproject.toml scripts/floors.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) scripts/floors.py > $@.new
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -c $@.new -e '.[cox,test]'
	@mv $@.new $@
