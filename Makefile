BIN := .venv/bin
# The first of these that is recent enough makes the environment. PYTHON=... names another.
PYTHON ?= python3 python3.14 python3.13 python3.12 python3.11 python
RECENT := -c 'import sys, pip; sys.exit(sys.version_info < (3, 11))'
PYTEST := -m pytest -n 2

.PHONY: demo test test-slow test-all test-lowest lint docs notebooks environment

# `make demo SPECTRUM=file` fits your spectrum; OPTIONS passes on such things as --angle.
demo: .venv/installed-core
	$(BIN)/titanrt demo $(if $(SPECTRUM),"$(SPECTRUM)") --out output/demo --overwrite $(OPTIONS)

test: .venv/installed-test
	$(BIN)/python $(PYTEST) -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/python $(PYTEST) -m slow

test-all: .venv/installed-test
	$(BIN)/python $(PYTEST)

# The quick tests, with the oldest version of each dependency that pyproject.toml allows.
test-lowest: .venv/installed-core
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[test]"
	.venv-lowest/bin/python $(PYTEST) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir output/doctrees . output/site
	@echo "Open output/site/index.html"

notebooks: .venv/installed-notebooks
	$(BIN)/python notebooks/run.py

# One stamp for each set of extras, so that a target installs only what it needs.
.venv/installed-%: pyproject.toml
	@$(MAKE) --no-print-directory environment
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@

.PRECIOUS: .venv/installed-%

# An environment that is broken, or too old, is made anew.
environment:
	@if $(BIN)/python $(RECENT) 2>/dev/null; then exit 0; fi; \
	for python in $(PYTHON); do \
	    if $$python -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
	        echo "Making .venv with $$python"; exec $$python -m venv --clear .venv; \
	    fi; \
	done; \
	echo "titanrt needs Python 3.11 or later with venv (on Debian, the package python3-venv)." >&2; \
	echo "Tried: $(PYTHON). Install one, or name it: make demo PYTHON=/path/to/python" >&2; \
	exit 1
