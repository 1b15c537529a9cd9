# Every target sets up .venv itself. It needs only Python 3.11 or later: make PYTHON=python3.13 ...
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
DATA ?= data
RELEASE := 533b453
TABLES := table1 table2 table3 table8 table9 table10
STUDIES := score_r1 score_r3 score_r4 score_stress returns power
DESIGNS := garch granger backtests
SIZES := r1 r3 r4 returns stress independent no_dynamics
INTERVALS := intervals intervals_score
CHECKS := power confirm_tails confirm_memory confirm_gjr confirm_lags
RUN := $(BIN)/caviar-mc run

.PHONY: help tables studies $(TABLES) $(STUDIES) $(DESIGNS) smoke figures empirical schema
.PHONY: garch-spread bootstrap-sizes bootstrap-intervals bootstrap-checks forecasting
.PHONY: test lint wheel bench

help:
	@echo "make table3                one of the paper's size tables: $(TABLES)"
	@echo "make tables                all six"
	@echo "make figures               the paper's Figures 1 and 2"
	@echo "make empirical DATA=dir    the paper's Tables 4-7, from your price files"
	@echo "make garch                 one of the further designs: $(DESIGNS)"
	@echo "make garch-spread          the global fit beside a local one, on garch's samples"
	@echo "make smoke                 every method on a small sample"
	@echo "make test, lint, wheel     the checks"
	@echo "make schema                configs/schema.json, from the code"
	@echo "These take long; the times are for two cores:"
	@echo "make studies               the asymptotic tests' size and power: 9 minutes"
	@echo "make bootstrap-sizes       the bootstrap tests' size: 20 minutes"
	@echo "make bootstrap-intervals   the intervals' coverage and width: 14 minutes"
	@echo "make bootstrap-checks      power, and designs not tuned on: 20 minutes"
	@echo "make forecasting DATA=dir  the evidence on forecasts and backtests: 3 minutes"
	@echo "make bench DATA=dir        the optimum, speed and memory: 10 minutes"

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@

$(TABLES) $(STUDIES) $(DESIGNS) smoke: $(VENV)/installed
	$(RUN) configs/$@.yaml

tables: $(VENV)/installed
	$(RUN) $(TABLES:%=configs/%.yaml)

studies: $(VENV)/installed
	$(RUN) $(STUDIES:%=configs/%.yaml)

garch-spread: $(VENV)/installed
	$(BIN)/python -m benchmarks.garch_spread results/garch/spread.csv

bootstrap-sizes: $(VENV)/installed
	$(RUN) $(SIZES:%=configs/bootstrap/boot_%.yaml)

bootstrap-intervals: $(VENV)/installed
	$(RUN) $(INTERVALS:%=configs/bootstrap/boot_%.yaml)

bootstrap-checks: $(VENV)/installed
	$(RUN) $(CHECKS:%=configs/bootstrap/boot_%.yaml)

forecasting: $(VENV)/installed
	$(BIN)/python -m benchmarks.forecast_losses "$(DATA)" results/forecasting/forecast_losses.csv
	$(BIN)/python -m benchmarks.lag_ranges "$(DATA)" results/forecasting/lag_ranges.csv
	$(BIN)/python -m benchmarks.backtest_sizes results/forecasting/backtest_sizes.csv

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
