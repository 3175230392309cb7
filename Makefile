PYTHON ?= python3
BIN := .venv/bin
# Two test processes share the cores, so a library's own threads would only get in each other's way.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-slow test-pretrained

demo: .venv/.installed
	$(BIN)/cashcast backtest --config configs/weekly.yaml --out runs/demo --overwrite

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# Many tests start a Python of their own, which may be told not to keep what it compiles.
	$(BIN)/python -m compileall -q backtest cashcast forecasting optimization
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(PYTEST) -m 'not slow and not pretrained'

test-slow: .venv/.installed-dev
	$(PYTEST) -m 'slow and not pretrained'

test-pretrained: .venv/.installed-pretrained
	$(PYTEST) -m pretrained

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cashcast needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@# uv installs these many packages in a fifth of pip's time, but does not read pip's settings.
	$(BIN)/pip install --quiet -c constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[dev]' \
		|| $(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/.installed

.venv/.installed-pretrained: .venv/.installed-dev
	@# pip's settings may name a CPU build of PyTorch, which is several GB smaller than the one that uv takes.
	$(BIN)/pip install --quiet -c constraints.txt torch
	$(BIN)/pip install --quiet -c constraints.txt -e '.[pretrained]'
	$(BIN)/python -c 'import chronos'
	touch $@
