PYTHON ?= python3
# Modules are compiled on first use, and hundreds of processes that the tests start reuse that.
unexport PYTHONDONTWRITEBYTECODE
OLDEST_OPTUNA := 4.2.0
OLDEST_OPTUNA_PATH := .venv-test/optuna-$(OLDEST_OPTUNA)
# Those that a release of Optuna can change, without the longest searches.
OLDEST_OPTUNA_TESTS := tests/optuna_sampler --ignore tests/optuna_sampler/test_noise.py \
	-k 'not (spsa-1100 or used_up or (four_processes and not sqlite))' \
	'tests/test_package.py::test_the_manuals_programs_run[docs/optuna.md]'
QUICK_TESTS := tests/numerics tests/problem tests/engine/test_runs.py tests/methods/test_registry.py \
	tests/sklearn_search/test_search.py tests/optuna_sampler/test_spaces.py \
	tests/policy_search/test_policies.py tests/attack/test_results.py
BIN := .venv-test/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: bench bench-data demo docs figures lint quick test types

demo: .venv/installed
	.venv/bin/dfo-tune search --model auto --max-time 20

test: .venv-test/installed $(OLDEST_OPTUNA_PATH)/installed
	$(MAKE) --no-print-directory -j 2 types lint docs
	$(PYTEST)
	PYTHONPATH=$(CURDIR)/$(OLDEST_OPTUNA_PATH) DFO_TUNE_TEST_OPTUNA=$(OLDEST_OPTUNA) \
		$(PYTEST) $(OLDEST_OPTUNA_TESTS)

quick: lint
	$(PYTEST) $(QUICK_TESTS)

lint: .venv-test/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

types: .venv-test/installed
	$(BIN)/mypy

docs: .venv-test/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks $(ARGS)

bench-data: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks --download

figures: .venv-test/installed
	$(BIN)/python -m benchmarks --figures

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable '.[boost]'
	touch $@

.venv-test/installed: pyproject.toml
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@

# torchattacks and fastai ask for torchvision, which Square and AutoGluon's networks do not need.
# Of RL Zoo, only the search spaces are used.
.venv-bench/installed: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable '.[boost,box2d,mujoco]' \
		--requirement benchmarks/requirements.txt
	.venv-bench/bin/python -m pip install --quiet --no-deps torchattacks==3.5.1 fastai==2.8.7 \
		rl_zoo3==2.9.2
	touch $@

$(OLDEST_OPTUNA_PATH)/installed: | .venv-test/installed
	.venv-test/bin/python -m pip install --quiet --no-deps --upgrade --target $(@D) \
		optuna==$(OLDEST_OPTUNA)
	touch $@

# The oldest releases that pyproject.toml allows, since we use private parts of four of them.
.PHONY: test-oldest
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --editable '.[dev]' \
		'gymnasium==1.1.*' 'joblib==1.5.*' 'numpy==1.26.*' 'optuna==$(OLDEST_OPTUNA)' \
		'pandas==2.2.*' 'pyarrow==17.*' 'scikit-learn==1.6.*' 'scipy==1.15.*'
	.venv-oldest/bin/pytest -q -n auto --maxprocesses 4
