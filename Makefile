# For a Linux machine with no ROS: each target sets up .venv from wheels first.
PYTHON ?= python3
VENV ?= .venv
INSTALL = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check

# The wheels must not meet a sourced ROS, and the demo's traffic stays on this host.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH RMW_IMPLEMENTATION ROS_DISTRO
export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST

.PHONY: demo test lint reference

demo: $(VENV)/.demo
	$(VENV)/bin/fsmdm sim --duration 30 --picture demo.png

# The nodes' tests run in real time, so they run apart from those that fill the cores.
test: $(VENV)/.test
	$(VENV)/bin/python -m pytest --ignore test/nodes -n auto --maxprocesses 4 --dist loadfile
	$(VENV)/bin/python -m pytest test/nodes -n 2 --dist loadfile

lint: $(VENV)/.test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# Rewrites the parameter tables of docs/reference.md from the code.
reference: $(VENV)/.demo
	$(VENV)/bin/python docs/tables.py

$(VENV)/.made:
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 10) <= sys.version_info < (3, 14) else \
		"The ROS 2 wheels need Python 3.10 to 3.13: try make PYTHON=python3.12")'
	@test "$$(uname -sm)" = "Linux x86_64" || { echo "There are no ROS 2 wheels for $$(uname -sm):" \
		"install ROS 2 and use colcon build, or 'pip install .' for the offline commands" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/.demo: setup.py $(VENV)/.made
	$(INSTALL) -e ".[ros]"
	touch $@

$(VENV)/.test: setup.py $(VENV)/.made
	$(INSTALL) -e ".[ros,test,dev]"
	touch $@ $(VENV)/.demo
