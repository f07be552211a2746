PYTHON ?= python3
# Optional parts, as in: make run WITH=petab,dask
WITH ?=
VENV ?= .venv
# Empty, it leaves each module to be compiled when it is first imported.
PRECOMPILE ?= --compile-bytecode
BIN := $(VENV)/bin
PACKAGE_FOLDERS := core problems storage experiments app docs examples

# A folder's time changes when a file is added to it, and the strict editable install must then be redone.
LAYOUT := pyproject.toml constraints.txt $(shell find $(PACKAGE_FOLDERS) -type d ! -name __pycache__)
INSTALL := --quiet --constraint constraints.txt --editable
PROJECT = $(if $(filter base,$*),.,.[$*])

# Without bytecode, each worker and each command would compile its libraries anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install install-dev test quick lint pictures

run: install
	$(BIN)/eacop dashboard $(ARGS)

test: install-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

quick: install-dev
	$(BIN)/pytest --numprocesses 2 -m "not slow" $(ARGS)

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(VENV) && bin/mypy --config-file "$(CURDIR)/pyproject.toml" --package eacop

pictures: install-dev
	PYTHONPATH=tests $(BIN)/python .ci/pictures.py $(ARGS)

install: $(VENV)/installed-$(or $(WITH),base)
install-dev: $(VENV)/installed-dev

# uv takes seconds where pip takes minutes, but only pip reads a site's pip.conf.
# uv finds the strict mode in pyproject.toml.
$(VENV)/installed-%: $(LAYOUT) | $(BIN)/uv
	@echo "Installing eacop into $(VENV) ..."
	@$(BIN)/uv pip install --python $(BIN)/python $(PRECOMPILE) --reinstall-package eacop $(INSTALL) "$(PROJECT)" \
		|| $(BIN)/python -m pip install --config-settings editable_mode=strict $(INSTALL) "$(PROJECT)"
	@touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "eacop needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
