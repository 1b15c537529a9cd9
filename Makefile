# Every target sets up .venv itself. It needs only Python 3.11 or later: make PYTHON=python3.13 ...
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
DATA ?= data
RELEASE := c139d08
TABLES := table1 table2 table3 table8 table9 table10
STUDIES := score_r1 score_r3 score_r4 score_stress returns power
DESIGNS := garch granger
SIZES := r1 r3 r4 returns stress independent no_dynamics
INTERVALS := intervals intervals_score
CHECKS := power confirm_tails confirm_memory confirm_gjr confirm_lags
PUBLISHED := shortfall_sizes shortfall_power estimation_risk
FITTED := fitted fitted_rolling fitted_garch fitted_power
PROCESSES := volatility break ticks
UNITS := equations processes models inference data reports
RUN := $(BIN)/caviar-mc run
PYTEST := pytest --numprocesses=2 --dist=loadfile
LOWEST := $(VENV)/lowest/$(notdir $(BIN))/python
STUDY := $(BIN)/python -m studies

.PHONY: help tables $(TABLES) tables8_10 section smoke figures empirical
.PHONY: schema test test-fast test-lowest lint wheel bench
.PHONY: studies $(STUDIES) $(DESIGNS) garch-spread bootstrap-sizes bootstrap-intervals
.PHONY: bootstrap-checks own-processes backtests published-backtests backtest-sizes
.PHONY: fitted-backtests look-ahead accuracy forecasting equivalent-forms spillover
.PHONY: published-examples four-banks

help:
	@echo "make table3                one of the paper's size tables: $(TABLES)"
	@echo "make tables                all six"
	@echo "make tables8_10            Tables 8-10 from one config, laid out as in the paper"
	@echo "make section               a whole Monte Carlo section, with its tables and its figure"
	@echo "make figures               the paper's Figures 1 and 2"
	@echo "make empirical DATA=dir    the paper's Tables 4-7, from your price files"
	@echo "make smoke                 every method on a small sample"
	@echo "make test, lint, wheel     the checks"
	@echo "make test-fast             the unit tests alone, in about a minute"
	@echo "make test-lowest           the tests, on the oldest versions that pyproject.toml allows"
	@echo "make docs                  the manual as a site, in build/site"
	@echo "make schema                configs/schema.json, from the code"
	@echo "make bench DATA=dir        the optimum, speed and memory"
	@echo "results/README.md names the target of every other study."

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@

$(TABLES) tables8_10 section smoke: $(VENV)/installed
	$(RUN) configs/$@.yaml

tables: $(VENV)/installed
	$(RUN) $(TABLES:%=configs/%.yaml)

$(STUDIES) $(DESIGNS): $(VENV)/installed
	$(RUN) configs/$@.yaml --out results/asymptotic/$@

studies: $(VENV)/installed
	$(RUN) $(STUDIES:%=configs/%.yaml) --out results/asymptotic

garch-spread: $(VENV)/installed
	$(STUDY).garch_spread results/asymptotic/garch/spread.csv

bootstrap-sizes: $(VENV)/installed
	$(RUN) $(SIZES:%=configs/bootstrap/boot_%.yaml) --out results/bootstrap

bootstrap-intervals: $(VENV)/installed
	$(RUN) $(INTERVALS:%=configs/bootstrap/boot_%.yaml) --out results/bootstrap

bootstrap-checks: $(VENV)/installed
	$(RUN) $(CHECKS:%=configs/bootstrap/boot_%.yaml) --out results/bootstrap

equivalent-forms: $(VENV)/installed
	$(RUN) configs/nonlinear/equivalent_forms.yaml --out results/nonlinear/equivalent_forms

own-processes: $(VENV)/installed
	$(RUN) $(PROCESSES:%=configs/plugins/%.yaml) --plugin examples/processes.py --out results/plugins

published-examples: $(VENV)/installed
	$(RUN) configs/plugins/threshold.yaml --plugin examples/threshold.py --out results/plugins/threshold
	$(RUN) configs/plugins/spectral.yaml --plugin examples/spectral.py --out results/plugins/spectral
	$(RUN) configs/plugins/joint.yaml --plugin examples/joint.py --out results/plugins/joint
	$(STUDY).beside_published results/plugins

backtests: $(VENV)/installed
	$(RUN) configs/backtests.yaml --out results/backtesting/backtests

published-backtests: $(VENV)/installed
	$(RUN) $(PUBLISHED:%=configs/backtesting/%.yaml) --out results/backtesting

backtest-sizes: $(VENV)/installed
	$(RUN) configs/backtesting/exact_sizes.yaml configs/backtesting/comparison_sizes.yaml \
		--out results/backtesting

fitted-backtests: $(VENV)/installed
	$(RUN) $(FITTED:%=configs/backtesting/%.yaml) --out results/backtesting

look-ahead: $(VENV)/installed
	$(STUDY).look_ahead "$(DATA)" results/backtesting/look_ahead.csv

accuracy: $(VENV)/installed
	$(RUN) configs/forecasting/accuracy.yaml configs/forecasting/shortfall_means.yaml \
		--out results/forecasting

forecasting: $(VENV)/installed-dev
	$(STUDY).real_forecasts "$(DATA)" results/forecasting/real_forecasts.csv
	$(STUDY).forecast_losses "$(DATA)" results/forecasting/forecast_losses.csv
	$(STUDY).lag_ranges "$(DATA)" results/forecasting/lag_ranges.csv

spillover: $(VENV)/installed
	$(RUN) configs/spillover/score.yaml configs/spillover/wald.yaml --out results/spillover

four-banks: $(VENV)/installed
	$(STUDY).four_banks "$(DATA)" results/spillover/four_banks.csv

figures: $(VENV)/installed
	$(BIN)/python -m studies.paper.figures results/figures

empirical: $(VENV)/installed
	$(BIN)/python -m studies.paper.empirical configs/empirical/series.yaml "$(DATA)" results/empirical

schema: $(VENV)/installed
	$(BIN)/python -m caviar_mc.study.schema > configs/schema.json

test: $(VENV)/installed-dev
	$(BIN)/python -m $(PYTEST)

test-fast: $(VENV)/installed-dev
	$(BIN)/python -m $(PYTEST) $(UNITS:%=tests/%)

$(VENV)/lowest/installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(VENV)/lowest
	$(PYTHON) .ci/lowest_versions.py > $(VENV)/lowest/floors.txt
	$(LOWEST) -m pip install --quiet --constraint $(VENV)/lowest/floors.txt --editable ".[dev]"
	@touch $@

# Use Python 3.11: the oldest versions have no wheels for the newest Pythons.
test-lowest: $(VENV)/lowest/installed
	$(LOWEST) -m $(PYTEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# From scratch, so that every link is checked. A warning, such as a broken link, fails the build.
.PHONY: docs
docs: $(VENV)/installed-dev
	rm -rf build/site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

wheel: $(VENV)/installed-dev
	$(BIN)/python .ci/check_wheel.py

$(VENV)/release/$(RELEASE): | $(VENV)/installed
	git archive --prefix=release/ --output=$(VENV)/release.tar.gz $(RELEASE)
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(VENV)/release $(VENV)/release.tar.gz
	@touch $@

bench: $(VENV)/installed-dev $(VENV)/release/$(RELEASE)
	$(BIN)/python -m compileall -q caviar_mc  # as installing has done for the release
	DATA="$(DATA)" $(BIN)/python -m benchmarks $(ONLY)
