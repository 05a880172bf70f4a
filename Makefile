SHELL := bash
.SHELLFLAGS := -eo pipefail -c
PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
# Bytecode is written as modules are first used. Without it, every process takes seconds longer to start.
unexport PYTHONDONTWRITEBYTECODE
PINS := pyproject.toml client/pyproject.toml constraints.txt

.PHONY: run test lint bench pins

# The example runs as soon as the service says where it is ready.
run: .venv/.run
	@LAGFILTER_LOG_LEVEL=$${LAGFILTER_LOG_LEVEL:-warning} $(BIN)/lagfilter serve --port $(PORT) | { trap '' INT; while read -r line; do \
		echo "$$line"; \
		if [[ $$line == *"ready at "* ]]; then \
			$(BIN)/lagfilter example dead-time | $(BIN)/lagfilter run - --url "$${line##* }" || true; \
			echo "Open $${line##* } in a browser. Ctrl-C stops the service."; \
		fi; done; }

# The kernels are compiled first, so that the test processes do not each do it.
test: .venv/.dev
	$(BIN)/python -c "from lagfilter.solver import warm_up; warm_up()"
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.peers
	for name in peers nonlinear runs fits identify scaling estimates startup jobs streaming sharing kills; do \
		$(BIN)/python -m benchmarks.$$name; done

# Move every pin to the newest release that pyproject.toml allows.
pins:
	fresh=$$(mktemp -d); $(PYTHON) -m venv $$fresh; \
	$$fresh/bin/python -m pip install --quiet -e '.[dev]' -e client; \
	$$fresh/bin/python -m pip list --format freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt; \
	rm -r $$fresh

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lagfilter needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.run: $(PINS) | $(BIN)/python
	$(INSTALL) -e . -e client
	@touch $@

.venv/.dev: $(PINS) | $(BIN)/python
	$(INSTALL) -e '.[dev]' -e client
	@touch $@

.venv/.peers: .venv/.dev
	$(INSTALL) -e '.[peers]'
	@touch $@
