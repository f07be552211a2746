PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGE_FOLDERS := core problems storage experiments app

# A folder's time changes when a file is added to it, and the strict editable install must then be redone.
LAYOUT := pyproject.toml constraints.txt $(shell find $(PACKAGE_FOLDERS) -type d ! -name __pycache__)
INSTALL := --quiet --constraint constraints.txt --config-settings editable_mode=strict --editable

.PHONY: run install install-dev test lint

run: install  ## Open the dashboard
	$(BIN)/eacop dashboard $(ARGS)

test: install-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(VENV) && bin/mypy --config-file "$(CURDIR)/pyproject.toml" --package eacop

install: $(VENV)/installed
install-dev: $(VENV)/installed-dev

$(VENV)/installed: EXTRAS :=
$(VENV)/installed-dev: EXTRAS := [dev]

# uv takes seconds where pip takes minutes, but only pip reads a site's pip.conf.
$(VENV)/installed $(VENV)/installed-dev: $(LAYOUT) | $(BIN)/uv
	@echo "Installing eacop into $(VENV) ..."
	@$(BIN)/uv pip install --python $(BIN)/python --reinstall-package eacop $(INSTALL) ".$(EXTRAS)" \
		|| $(BIN)/python -m pip install $(INSTALL) ".$(EXTRAS)"
	@touch $@ $(VENV)/installed

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "eacop needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
