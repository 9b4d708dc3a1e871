# Every target first makes .venv, if it is missing. PYTHON=... names the interpreter to try first.
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint docs benchmark validate

demo: .venv/ready
	@mkdir -p results
	$(BIN)/fraclap solve disc --s 0.5 --accuracy 1e-3 --output results/disc.xdmf --plot results/disc.png

test: .venv/ready
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/ready
	$(BIN)/python -m pip install --quiet --editable ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/ready
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site

validate: .venv/ready
	@mkdir -p results
	cd results && mpirun -n 2 $(BIN)/python ../demos/demo_paper.py

benchmark: .venv/ready
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.models

.venv/ready: pyproject.toml
	bash scripts/make_venv.sh
	@touch $@
