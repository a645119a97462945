PYTHON ?= python3
VENV ?= .venv
CUDA ?= cuda13
BIN := $(VENV)/bin
WHEELS ?= dist
CARRIED := $(wildcard $(WHEELS)/*.whl)

CUDA_COMPILER := $(VENV)/cuda-compiler
NEWEST_PYTHON ?= python3.12
NEWEST := $(VENV)-newest

.PHONY: demo test test-all test-newest speed gpu wheels launches docs browse

demo: $(VENV)/.installed
	$(BIN)/evojax-opt run --problem classic/rastrigin --dim 30 --algorithm de --set cr=0.1 --runs 30 --max-evals 300000
	$(BIN)/evojax-opt study experiments/demo.toml --out out/demo

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 -m "not slow"

test-all: test $(CUDA_COMPILER)
	$(BIN)/pytest -q -n 2 -m slow

# XLA's compiler for NVIDIA GPUs. Where it has no wheel, the tests that need it skip.
$(CUDA_COMPILER): $(VENV)/.installed-dev
	-version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)"); \
		$(BIN)/pip install -q -U --no-deps --target $@ \
		jax-cuda13-pjrt==$$version jax-cuda13-plugin==$$version

# The newest JAX needs a newer Python than the oldest one that is supported.
test-newest: $(NEWEST)/.installed
	$(NEWEST)/bin/pytest -q -n 2 -m "not slow" tests/kernels tests/core tests/objective tests/execution \
		tests/api tests/formulas tests/test_private_names.py tests/studies/test_store.py tests/studies/test_versions.py
	$(NEWEST)/bin/pytest -q -n 2 -m slow tests/execution/test_disk_cache.py tests/execution/test_promises.py

$(NEWEST)/.installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/pip install -q -U jax jaxlib -e . hypothesis pytest pytest-xdist \
		diffrax equinox flax lineax optimistix
	touch $@

# The theme's notice about its successor is not about this site.
docs browse: export NO_MKDOCS_2_WARNING := 1

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build

# The search needs a server.
browse: $(VENV)/.installed-dev
	$(BIN)/mkdocs serve --open

speed: $(VENV)/.installed-speed
	$(BIN)/python -m experiments.speed
	$(BIN)/python -m experiments.speed.policies

# With a Python that has JAX already, it needs no network and installs nothing but `make wheels`.
gpu:
ifneq ($(shell $(PYTHON) -c "import importlib.util as u; print(u.find_spec('jax') or '')"),)
	$(if $(CARRIED),$(PYTHON) -m pip install -q -U --no-index --no-deps --target out/carried $(CARRIED))
	PYTHONPATH=.:out/carried:$$PYTHONPATH $(PYTHON) -m evojax_opt check-device $(FLAGS)
else
	$(MAKE) $(VENV)/.installed-$(CUDA)
	$(BIN)/pip install -q evosax
	$(BIN)/evojax-opt check-device $(FLAGS)
endif

# The library, and what a machine with JAX and Flax usually lacks. All are pure Python.
wheels:
	$(PYTHON) -m pip wheel -q --no-deps -w $(WHEELS) . cloudpickle dotmap evosax loky platformdirs

launches: $(CUDA_COMPILER)
	PYTHONPATH=$(CUDA_COMPILER) $(BIN)/python -m experiments.speed.launches
	PYTHONPATH=$(CUDA_COMPILER) $(BIN)/python -m experiments.speed.launches --network

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[$*]"
	touch $@ $(VENV)/.installed
