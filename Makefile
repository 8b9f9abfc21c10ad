PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: run test lint docs bench findings

run: $(READY)  ## Validate the theory on a layer-5 cell; the report is out/report.html
	$(BIN)/dendrobayes validate $(CELL) -o out

# The tests start hundreds of Python processes, which should not each compile the package anew.
# Nor should they hand each large array's memory back to the system, only to ask for it again.
test: export GLIBC_TUNABLES = glibc.malloc.mmap_threshold=0x2000000:glibc.malloc.trim_threshold=0x10000000:glibc.malloc.hugetlb=1
test: $(READY)
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)  ## The manual is build/manual/index.html
	$(BIN)/mkdocs build --quiet

bench: $(READY)
	$(BIN)/python benchmarks/run.py $(ROWS)

findings: $(READY)  ## Do the missing runs of docs/results, and write its tables anew
	$(BIN)/python -m findings $(STUDIES)

# The plain editable mode lets a script find our `morphologies` even beside a folder of that name.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit("dendrobayes needs Python 3.11 or later: make PYTHON=python3.11" * (sys.version_info < (3, 11)) or None)'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]' --config-settings editable_mode=compat
	touch $@
