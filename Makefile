PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(shell find runtime -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test notebooks lint benchmarks

demo: .venv/installed
	$(BIN)/python -m fpgen derive examples/coupled_oscillators.py
	$(BIN)/python -m fpgen build examples/coupled_oscillators.py
	$(BIN)/python -m fpgen solve generated/coupled_oscillators --times 2,5,10,20,40
	$(BIN)/python -m fpgen simulate generated/coupled_oscillators --times 2,5,10,20,40 --seed 1

test: .venv/installed
	$(BIN)/python -m pytest -n auto --dist worksteal

notebooks: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[notebooks]"
	$(BIN)/python notebooks/run.py

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

.venv/installed: pyproject.toml setup.py $(NATIVE)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

benchmarks: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python benchmarks/run.py
