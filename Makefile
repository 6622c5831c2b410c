PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

# .venv brings its own ROS 2, which must not meet a sourced one or another environment's.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH
ifdef ROS_DISTRO
unexport PYTHONPATH AMENT_PREFIX_PATH RMW_IMPLEMENTATION ROS_DISTRO
endif

.PHONY: install demo test lint bench installs docs

install: $(INSTALLED)

$(INSTALLED): setup.py $(wildcard creve_ros/core/*.py creve_ros/core/*/*.py)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[standalone,test,lint]"
	touch $@

demo: install
	$(BIN)/creve demo

test: install  # more workers than two cores, as the node's tests mostly wait
	$(BIN)/python -m pytest --numprocesses 4 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python benchmarks/estimator_cost.py
	$(BIN)/python benchmarks/node_cost.py
	$(BIN)/python benchmarks/ti_board.py
	$(BIN)/python benchmarks/long_run.py
	$(BIN)/python benchmarks/whole_day.py

installs:
	bash .ci/installs wheel colcon plain floor jazzy git

docs: install
	$(BIN)/python docs/parameters.py > docs/parameters.md.new && mv docs/parameters.md.new docs/parameters.md
