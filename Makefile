PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo install test lint tensorflow check-install parameters constraints

demo: install  ## Plan a hole in a made-up network in central Helsinki, in demo/.
	@test -f demo/params.yaml || $(BIN)/irsplan init demo --city demo
	$(BIN)/irsplan run demo

install: .venv/.installed  ## Install irsplan in .venv.

test: .venv/.installed-dev  ## Run the tests, on every core.
	$(BIN)/pytest --numprocesses $(shell nproc 2>/dev/null || echo auto) --dist loadfile

lint: .venv/.installed-dev  ## Check style, types and the direction of imports.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

tensorflow: .venv/.installed  ## Add the optional TensorFlow.
	$(INSTALL) --editable ".[tensorflow]"

check-install: .venv/.installed-dev  ## Plan Helsinki from a wheel and from a git URL, outside the checkout. Slow.
	bash scripts/check_install.sh

parameters: install  ## Write params.yaml and docs/parameters.md from the schema.
	$(BIN)/python -m irsplan.params.reference

constraints:  ## Pin what .venv holds.
	$(BIN)/python -m pip list --format freeze --exclude irsplan --exclude pip --exclude setuptools > constraints.txt

# Debian's Python can only put pip into an environment if python3-venv is installed; else the system's pip does it.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("irsplan needs Python 3.11, 3.12 or 3.13: make PYTHON=python3.13")'
	$(PYTHON) -m venv --without-pip .venv
	@$(BIN)/python -m ensurepip --default-pip >/dev/null 2>&1 \
		|| $(PYTHON) -m pip --python $(BIN)/python install --quiet pip \
		|| { echo "This Python has neither ensurepip nor pip. On Debian: apt-get install python3-venv" >&2; exit 1; }

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing irsplan in .venv, which takes a few minutes the first time."
	$(INSTALL) --editable .
	@touch $@

.venv/.installed-dev: .venv/.installed
	$(INSTALL) --editable ".[dev,dask]"
	@touch $@
