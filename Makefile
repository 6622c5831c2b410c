PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
EXTRAS := mavlink,test,compare,lint
COMPUTER := $(shell uname -s) on $(shell uname -m)
ifeq ($(COMPUTER),Linux on x86_64)
EXTRAS := standalone,$(EXTRAS)
else
NO_ROS := The ROS 2 wheels exist for Linux on x86-64 only, and this is $(COMPUTER). So .venv has no nodes, and no demo.\n\
For those, use the Dockerfile or a ROS 2 workspace: see "Install" in README.md. This works without ROS:\n\
$(BIN)/creve simulate sim && $(BIN)/creve replay sim --config sim/params.yaml --plot run.png\n
endif

# .venv brings its own ROS 2, which must not meet a sourced one or another environment's.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE LD_LIBRARY_PATH
ifdef ROS_DISTRO
unexport PYTHONPATH AMENT_PREFIX_PATH RMW_IMPLEMENTATION ROS_DISTRO
endif

.PHONY: install quick demo test test-all test-uncompiled lint bench installs docs

install: $(INSTALLED)
	@printf '$(NO_ROS)'

$(INSTALLED): setup.py $(shell find creve_ros/core -name '*.py')
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	find creve_ros -name '*.so' -delete
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

# The same without the compiler's optimiser: built sooner, and right for all but measuring speed.
quick:
	CFLAGS=-O0 $(MAKE) install

demo: install
	$(if $(NO_ROS),@false,$(BIN)/creve demo)

# More workers than two cores, as the node's tests mostly wait. Many start Python anew, so bytecode is kept.
PYTEST := env -u PYTHONDONTWRITEBYTECODE $(BIN)/python -m pytest --numprocesses 4 --dist worksteal

test: install
	$(PYTEST) --every 10

test-all: install
	$(PYTEST)

# It needs no build after an edit. TESTS=test/core/inertial picks others.
TESTS ?= test/test_estimator.py test/core/inertial/test_filter.py test/core/creve/test_mixture.py test/messages
test-uncompiled:
	test -e $(INSTALLED) || $(MAKE) install
	CREVE_UNCOMPILED=1 $(BIN)/python -m pytest --numprocesses 2 $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python benchmarks/estimator_cost.py
	$(BIN)/python benchmarks/node_cost.py
	$(BIN)/python benchmarks/ti_board.py
	$(BIN)/python benchmarks/mavlink_delay.py
	$(BIN)/python benchmarks/long_run.py
	$(BIN)/python benchmarks/whole_day.py

installs:
	bash .ci/installs wheel colcon symlink plain floor jazzy git

docs: install
	$(BIN)/python docs/parameters.py > docs/parameters.md.new && mv docs/parameters.md.new docs/parameters.md
