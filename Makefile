# make demo           install into .venv, and run the whole chain on the aircraft example
# make test           install what the tests need, and run ruff, mypy and pytest
# make bench          measure the cost of the generated step beside its peers
# make bench-design   measure the designer's accuracy, its speed, and its growth with size
# make bench-interval   set local against glocal interval observers, on 1,000 random plants
# make soak           design 1,100 plants, and attack the C of each; SEEDS=17 reruns one
# make fuzz           fuzz the firmware and the frame decoder, FUZZ times as long as the tests do

PYTHON ?= python3
FUZZ ?= 100
SEEDS ?= 0:1100
JOBS ?= 0
BIN := .venv/bin
SUBPACKAGES := designer codegen templates firmware hil
LINKS := build/typecheck

.PHONY: demo test soak fuzz bench bench-design bench-interval debian-packages lint typecheck
.NOTPARALLEL:

demo: .venv/installed
	$(BIN)/swobs demo

test: debian-packages lint typecheck
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

bench: debian-packages .venv/installed-for-bench
	$(BIN)/python -m benchmarks.step_cost
	$(BIN)/python -m benchmarks.step_cost.late_samples
	$(BIN)/python -m benchmarks.host_speed

bench-design: .venv/installed
	$(BIN)/python -m benchmarks.design_accuracy
	$(BIN)/python -m benchmarks.design_speed
	$(BIN)/python -m benchmarks.design_growth

bench-interval: .venv/installed
	$(BIN)/python -m benchmarks.interval_study

soak: .venv/installed-for-tests
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests \
	  $(BIN)/python -m soak --seeds $(SEEDS) --jobs $(JOBS)

fuzz: .venv/installed-for-tests
	FUZZ=$(FUZZ) $(BIN)/pytest tests/firmware/test_fuzz.py tests/hil/test_frames.py

debian-packages:
	@sh .ci/install-debian-packages

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the mapping of folders to packages, so it reads a tree of links.
typecheck: .venv/installed-for-tests
	@rm -rf $(LINKS)/swobs && mkdir -p $(LINKS)/swobs
	@for path in app/* $(SUBPACKAGES); do ln -s "$(CURDIR)/$$path" $(LINKS)/swobs/; done
	@ln -sf "$(CURDIR)/benchmarks" "$(CURDIR)/tests" $(LINKS)/
	cd $(LINKS) && ../../$(BIN)/mypy --config-file ../../pyproject.toml swobs benchmarks

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test]'
	@touch $@ .venv/installed

.venv/installed-for-bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	@touch $@ .venv/installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	  echo "swobs needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv
