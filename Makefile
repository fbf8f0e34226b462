PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCH := .venv-bench

.PHONY: demo quick test test-compiled lint notebooks docs bench bench-speed bench-statistics figures release-check

demo: $(VENV)/.core
	$(BIN)/transient-jax demo

quick: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 --dist loadscope -m "not (slow or compiles or notebook or types)" $(ARGS)

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 --dist loadscope $(ARGS)

# XLA's older code generator compiles in two thirds of the time. Where it is gone the flag is fatal, so it is tried first.
OLDER := --xla_cpu_use_fusion_emitters=false
IF_KNOWN = $$(ulimit -c 0; XLA_FLAGS=$(OLDER) $(BIN)/python -c "import jax; jax.numpy.ones(1)" 2>/dev/null && echo $(OLDER))

test-compiled: $(VENV)/.tools
	XLA_FLAGS="$$(echo $$XLA_FLAGS $(IF_KNOWN))" $(BIN)/python -m pytest -q -n 2 --dist loadscope -m compiles $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -q -m types tests/test_interface.py

notebooks: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 2 -m notebook

docs: $(VENV)/.tools
	rm -rf build/docs
	$(BIN)/sphinx-build -q --fail-on-warning -c docs -d build/docs/.doctrees . build/docs
	@echo "Open build/docs/index.html"

SPEED := first_call engine streaming speed simulators sweeps many_runs twins device
STATISTICS := real_output accuracy peer_accuracy molecular dynamics calibration decisions answers ensembles short_runs cycles \
	cut_by_length sequential studies planning agreement
# One BLAS thread, for the peers too: more only spin, and make a timing depend on whatever else is running.
RUN_BENCH := OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BENCH)/bin/python

bench: $(BENCH)/.peers
	$(MAKE) -j1 bench-speed
	$(MAKE) bench-statistics

bench-speed: $(SPEED:%=bench-%)

bench-statistics: $(STATISTICS:%=bench-%)

bench-peer_accuracy: $(BENCH)/.peers
	$(RUN_BENCH) benchmarks/accuracy.py --peers --runs 40 $(ARGS)

bench-%: benchmarks/%.py $(BENCH)/.peers
	$(RUN_BENCH) $< $(ARGS)

figures: $(VENV)/.tools
	$(BIN)/python examples/backlog_figure.py docs/figures
	$(BIN)/python examples/mismatch_figure.py docs/figures
	$(BIN)/python examples/clinic.py docs/figures
	$(BIN)/python examples/twins_and_welch.py docs/figures
	$(BIN)/python benchmarks/deletion_rules.py
	$(BIN)/python docs/run_notebooks.py examples/*.ipynb

release-check:
	PYTHON=$(PYTHON) bash .ci/release

$(BIN)/python $(BENCH)/bin/python:
	$(PYTHON) -m venv $(dir $(@D))

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint,docs]"
	touch $@

$(BENCH)/.peers: pyproject.toml benchmarks/requirements.txt | $(BENCH)/bin/python
	$(BENCH)/bin/python -m pip install -q -e . -r benchmarks/requirements.txt
	touch $@
