PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(shell find runtime -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
SOURCE := api symbolic codegen runtime
# Strict mode links each file into one package, which editors and mypy can follow.
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=strict --editable

.PHONY: demo test notebooks lint typecheck benchmarks FORCE

demo: .venv/installed
	$(BIN)/python -m fpgen build examples/water_tower.py
	$(BIN)/python -m fpgen simulate generated/water_tower --times 10,20,30 --seed 1
	$(BIN)/python -m fpgen solve generated/water_tower --times 10,20,30 --barrier peaks

test: .venv/installed
	$(BIN)/python -m pytest -n auto --dist worksteal

notebooks: .venv/installed
	$(INSTALL) ".[notebooks]"
	$(BIN)/python notebooks/run.py

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

typecheck: .venv/installed
	$(BIN)/mypy $(SOURCE)

# Rewritten only when a file is added or removed, and the links must then be made again.
.venv/files: FORCE
	@test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@find $(SOURCE) examples -type f ! -name '*.pyc' ! -name '*.so' ! -name '.*' | sort >$@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

.venv/installed: pyproject.toml setup.py .venv/files $(NATIVE)
	$(INSTALL) ".[test,lint]"
	touch $@

benchmarks: .venv/installed
	$(INSTALL) ".[benchmarks]"
	$(BIN)/python benchmarks/run.py
