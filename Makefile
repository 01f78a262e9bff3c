PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-ipopt campaigns lint docs benchmark

demo: $(VENV)/.has-package
	$(BIN)/pyomo-asrg check models/freight.py

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m 'not campaign'

# The part of `test` that leans most on IPOPT, under whichever library is installed.
IPOPT_TESTS = ipopt or decompose or tolls or test_route_model or test_design or test_block \
	or cross_check or test_linked_games or test_whole_model or test_solver_interface

test-ipopt: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m 'not campaign' -k '$(IPOPT_TESTS)'

campaigns: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m campaign

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build

benchmark: $(VENV)/.has-plot
	$(BIN)/python -m benchmarks.parallel

$(VENV)/.has-package: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/pip install --quiet -e '.[$*]'
	touch $@
