PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup paper examples test test-cluster lint bench pins

setup: $(READY)

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q mbo
	touch $@

paper: $(READY)
	$(BIN)/mbo paper

examples: $(READY)
	$(BIN)/mbo run config/examples/*.yaml

test: $(READY)
	$(BIN)/pytest --quiet --numprocesses auto --dist loadfile

test-cluster: $(READY)
	$(BIN)/pytest --quiet -m cluster

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

bench: $(READY)
	$(BIN)/python -m benchmarks $(ROWS)

pins:
	uv pip compile --universal --no-header --no-annotate --python-version 3.11 --all-extras \
		pyproject.toml --output-file requirements.txt
