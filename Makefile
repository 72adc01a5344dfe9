PYTHON ?= python3

.PHONY: demo test

demo: .venv/installed
	.venv/bin/dfo-tune search --model auto --max-time 20

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/python -m compileall -q dfo_tune integrations
	.venv-test/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable '.[boost]'
	touch $@

.venv-test/installed: pyproject.toml
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@

# The oldest releases that pyproject.toml allows, since we use private parts of four of them.
.PHONY: test-oldest
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --editable '.[dev]' \
		'gymnasium==1.1.*' 'joblib==1.5.*' 'numpy==1.26.*' 'optuna==5.0.*' 'pandas==2.2.*' \
		'scikit-learn==1.6.*' 'scipy==1.15.*'
	.venv-oldest/bin/pytest -q -n auto --maxprocesses 4
