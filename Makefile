PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test speed reference

demo: $(VENV)/.installed
	$(BIN)/evojax-opt run --problem classic/rastrigin --dim 30 --algorithm de --set cr=0.1 --runs 30 --max-evals 300000
	$(BIN)/evojax-opt study experiments/demo.toml --out out/demo

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

reference: $(VENV)/.installed
	$(BIN)/python -m docs.build_reference

speed: $(VENV)/.installed-speed
	$(BIN)/python -m experiments.speed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[$*]"
	touch $@ $(VENV)/.installed
