PYTHON ?= python3
BIN = .venv/bin

PYTEST = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile
QUEUES = tests/simulators/test_every_queue.py
ON_WINDOWS = tests/test_windows.py tests/simulators/test_stages.py tests/study/test_store.py
# Wine is slow, so of the last two only these run. An empty value runs all.
SELECTED ?= test_windows or repeating_a_stage or loses_no_stage or on_disk or left_alone \
	or eight_processes or threads_share or each_format
PAIRS = tests/test_features_in_pairs.py

.PHONY: demo test test-quick test-pairs test-slurm test-gridengine test-htcondor test-windows \
	lint docs pictures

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
	bash .ci/slurm $(BIN)/pytest $(QUEUES) tests/simulators/test_slurm.py

# These two need root on Debian 12, and unpack their queue into .venv/tools.
test-gridengine: .venv/dev
	bash .ci/gridengine $(BIN)/pytest $(QUEUES) tests/simulators/test_gridengine.py

test-htcondor: .venv/dev
	bash .ci/htcondor $(BIN)/pytest $(QUEUES)

# Needs micromamba, and Debian's wine and wine64. Windows' Python goes into .venv/tools.
test-windows:
	PYTHON=$(PYTHON) bash .ci/wine -m pytest -p no:cacheprovider -k "$(SELECTED)" $(ON_WINDOWS)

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
