PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup paper examples docs test test-slow test-cluster test-lowest lint bench pins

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

docs: $(READY)
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html in a browser."

test: $(READY)
	$(BIN)/pytest --quiet --numprocesses auto --dist loadfile

test-slow: $(READY)
	$(BIN)/pytest --quiet --numprocesses auto --dist loadfile -m slow

test-cluster: $(READY)
	$(BIN)/pytest --quiet -m cluster

# A study with units, on the lowest versions that pyproject.toml declares.
test-lowest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct .
	.venv/lowest/bin/mbo run config/examples/molecular-junction.yaml --out .venv/lowest/results

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

bench: $(READY)
	$(BIN)/python -m benchmarks $(ROWS)

pins: $(READY)
	$(BIN)/uv pip compile --universal --no-header --no-annotate --python-version 3.11 --all-extras \
		pyproject.toml --output-file requirements.txt
