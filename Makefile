PYTHON ?= python3
BIN := .venv/bin
NEWEST := .venv-newest
PYTEST := -m pytest -n auto --dist loadfile

.PHONY: demo test quick newest lint site benchmark

demo: .venv/.ready
	$(BIN)/bcida-bench compare

test: .venv/.ready
	$(BIN)/python $(PYTEST)

quick: .venv/.ready
	$(BIN)/python $(PYTEST) -m "not slow"

# The quick tests again, as a user with today's Python and no PyTorch would meet the code.
newest: $(NEWEST)/.ready
	$(NEWEST)/bin/actionlint
	$(NEWEST)/bin/python $(PYTEST) -m "not slow" --deprecations-are-errors

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/.ready
	$(BIN)/mkdocs build

benchmark: .venv/.ready
	$(BIN)/python benchmarks/run.py

$(NEWEST)/.ready: pyproject.toml .ci/newest-python
	bash .ci/newest-python $(NEWEST)
	touch $@

.venv/.ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e ".[deep,braindecode,examples,cluster,dev,docs]"
	@# braindecode imports torchaudio, whose compiled parts need CUDA. It uses none of them.
	rm -f .venv/lib/python*/site-packages/torchaudio/lib/*.so
	@# On all cores and without the libraries' own tests, this takes a fraction of pip's time.
	@$(BIN)/python -m compileall -qq -j 0 -x '/(tests|testing)/' .venv/lib bcida_bench plugins datasets || true
	touch $@
