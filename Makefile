PYTHON ?= python3
BIN := .venv/bin

.PHONY: install run test test-all lint benchmark cluster-start cluster-stop

install: .venv/installed

.venv/packages: pyproject.toml constraints.txt
	@echo "Installing into .venv. This takes a few minutes, once."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev]'
	touch $@

.venv/installed: .venv/packages
	@echo "Compiling the kernels. This takes up to a minute, once."
	$(BIN)/python -c "from dapd_ray.api.compiling import compile_kernels; compile_kernels()"
	touch $@

run: install
	$(BIN)/dapd run --layout tiers --max-delay 5 --loss 0.1

test: install
	$(BIN)/pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder -m "not slow"

test-all: install
	$(BIN)/pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder

lint: .venv/packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv-peers/installed: experiments/benchmark/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	touch $@

benchmark: install .venv-peers/installed
	$(BIN)/python experiments/benchmark/run.py $(SECTIONS)

cluster-start: install
	$(BIN)/dapd cluster start

cluster-stop: install
	$(BIN)/dapd cluster stop
