# Every target sets up .venv itself. It needs only Python 3.11 or later: make PYTHON=python3.13 ...
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
DATA ?= data
RELEASE := 533b453
TABLES := table1 table2 table3 table8 table9 table10
STUDIES := score_r1 score_r3 score_r4 score_stress returns power

.PHONY: help tables studies $(TABLES) $(STUDIES) smoke figures empirical schema
.PHONY: test lint wheel bench

help:
	@echo "make table3              one of the paper's size tables: $(TABLES)"
	@echo "make tables              all six"
	@echo "make studies             $(STUDIES)"
	@echo "make figures             the paper's Figures 1 and 2"
	@echo "make empirical DATA=dir  the paper's Tables 4-7, from your price files"
	@echo "make smoke               every method on a small sample"
	@echo "make test, lint, wheel   the checks"
	@echo "make bench               the optimum, speed and memory"
	@echo "make schema              configs/schema.json, from the code"

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@

$(TABLES) $(STUDIES) smoke: $(VENV)/installed
	$(BIN)/caviar-mc run configs/$@.yaml

tables: $(VENV)/installed
	$(BIN)/caviar-mc run $(TABLES:%=configs/%.yaml)

studies: $(VENV)/installed
	$(BIN)/caviar-mc run $(STUDIES:%=configs/%.yaml)

figures: $(VENV)/installed
	$(BIN)/python -m caviar_mc.paper.figures results/figures

empirical: $(VENV)/installed
	$(BIN)/python -m caviar_mc.paper.empirical configs/empirical/series.yaml "$(DATA)" results/empirical

schema: $(VENV)/installed
	$(BIN)/python -m caviar_mc.experiments.schema > configs/schema.json

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest --numprocesses=2 --dist=loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/installed-dev
	$(BIN)/python .ci/check_wheel.py

$(VENV)/release/caviar_mc: | $(VENV)/installed
	git archive --prefix=release/ --output=$(VENV)/release.tar.gz $(RELEASE)
	$(BIN)/python -m pip install --quiet --no-deps --target $(VENV)/release $(VENV)/release.tar.gz

bench: $(VENV)/installed-dev $(VENV)/release/caviar_mc
	DATA="$(DATA)" $(BIN)/python -m benchmarks $(ONLY)
