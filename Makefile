PYTHON ?= python3
BIN = .venv/bin

PYTEST = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile
PAIRS = tests/test_features_in_pairs.py

.PHONY: demo test test-quick test-pairs test-slurm lint docs pictures

demo: .venv/core
	$(BIN)/emo run examples/truss/truss.toml > /dev/null
	$(BIN)/emo front examples/truss/truss.toml --brief
	$(BIN)/emo report examples/truss/truss.toml

test: .venv/dev
	$(PYTEST) --cov --ignore $(PAIRS)

# A study for every two features, from its first trial to its report.
test-pairs: .venv/dev
	$(PYTEST) --dist load $(PAIRS)

test-quick: .venv/dev
	$(PYTEST) --quiet -m "not slow"

# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
test-slurm: .venv/dev
	bash .ci/slurm $(BIN)/pytest tests/simulators/test_slurm.py

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev
	$(BIN)/mkdocs build --strict

# Needs Chromium and ngspice.
pictures: .venv/dev
	$(BIN)/python -m docs.draw

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/core
