PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup paper examples docs test test-slow test-cluster test-lowest lint bench pins fonts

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

# Bytecode that is out of date would slow every fresh process, if Python is set not to renew it.
bench: $(READY)
	$(BIN)/python -m compileall -q mbo
	$(BIN)/python -m benchmarks $(ROWS)

pins: $(READY)
	$(BIN)/uv pip compile --universal --no-header --no-annotate --python-version 3.11 --all-extras \
		pyproject.toml --output-file requirements.txt

# The abridged fonts of the figures. They have Latin, Greek, raised and lowered signs, and some symbols.
LETTERS := 20-17F,302-303,391-3C9,1D40,2010-2026,2070-208E,210F,2190-2193,2212,221A,221E,2248,2264-2265,27E8-27E9
fonts: $(READY)
	whole="$$($(BIN)/python -c 'import matplotlib; print(matplotlib.get_data_path())')/fonts/ttf"; \
	cp "$$whole/LICENSE_DEJAVU" mbo/figures/fonts; \
	for font in DejaVuSans.ttf DejaVuSans-Oblique.ttf; do \
		$(BIN)/pyftsubset "$$whole/$$font" --output-file=mbo/figures/fonts/$$font --unicodes=$(LETTERS) \
			--drop-tables+=FFTM,MATH,GPOS,GSUB,GDEF --legacy-kern --no-hinting --notdef-outline --name-IDs='*'; \
	done
