PYTHON ?= python3
OLDEST_OPTUNA := 4.2.0
OLDEST_OPTUNA_PATH := .venv-test/optuna-$(OLDEST_OPTUNA)
# Those that a release of Optuna can change, without the longest searches.
OLDEST_OPTUNA_TESTS := tests/optuna_sampler --ignore tests/optuna_sampler/test_noise.py \
	-k 'not (spsa-1100 or used_up or (four_processes and not sqlite))' \
	'tests/test_package.py::test_the_manuals_programs_run[optuna.md]'

.PHONY: demo test

demo: .venv/installed
	.venv/bin/dfo-tune search --model auto --max-time 20

test: .venv-test/installed $(OLDEST_OPTUNA_PATH)/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/python -m compileall -q dfo_tune integrations
	.venv-test/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal
	PYTHONPATH=$(CURDIR)/$(OLDEST_OPTUNA_PATH) DFO_TUNE_TEST_OPTUNA=$(OLDEST_OPTUNA) \
		.venv-test/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal $(OLDEST_OPTUNA_TESTS)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable '.[boost]'
	touch $@

.venv-test/installed: pyproject.toml
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/python -m pip install --quiet --editable '.[dev]'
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
		'pandas==2.2.*' 'scikit-learn==1.6.*' 'scipy==1.15.*'
	.venv-oldest/bin/pytest -q -n auto --maxprocesses 4
