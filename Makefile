PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := cli config migrations models parsers pipelines web
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# A third worker uses the time that the others spend waiting for servers.
PYTEST_FLAGS ?= -n 3 --dist loadgroup --no-loadscope-reorder

.PHONY: install dev demo test quick full lint browser bench soak interop lowest docs

install: $(VENV)/.installed
dev: $(VENV)/.developing

# aacgmv2 has no wheel, so pip compiles it. Without this check a missing compiler ends in pages of pip's output.
NEEDS_COMPILER = $(BIN)/python -c "import aacgmv2" 2>/dev/null || command -v $(firstword $(CC)) >/dev/null || { \
	echo "No C compiler ($(CC)) was found, and one is needed to build aacgmv2." >&2; \
	echo "On Debian or Ubuntu: apt-get install gcc python3-dev. On macOS: xcode-select --install." >&2; exit 1; }

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@$(NEEDS_COMPILER)
	@echo "Installing ionodb into $(VENV); the first time takes a minute or two."
	$(PIP) --editable .
	@$(BIN)/python -m compileall -q api $(FOLDERS)
	@touch $@

$(VENV)/.developing: pyproject.toml constraints.txt | $(BIN)/python
	@$(NEEDS_COMPILER)
	$(PIP) --editable ".[dev]"
	@$(BIN)/python -m compileall -q api $(FOLDERS)
	@touch $@ $(VENV)/.installed

demo: install
	$(BIN)/ionodb demo

# Where Python may keep no bytecode, every process that a test starts would compile the same files again.
test: dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest $(PYTEST_FLAGS)

quick: PYTEST_FLAGS += -m "not (slow or soak or interop or browser)"
quick: test

full soak: export IONODB_TEST_ENGINES ?= sqlite,postgresql,duckdb
full: test

# mypy and import-linter do not follow the mapping of folders to packages, so they read a copy laid out as installed.
lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/lint/ionodb && mkdir -p build/lint && cp -pr api build/lint/ionodb && cp -pr $(FOLDERS) build/lint/ionodb
	cd build/lint && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --strict -p ionodb
	cd build/lint && $(abspath $(BIN))/lint-imports --no-logo --config ../../pyproject.toml

# It needs Chromium on the PATH, and leaves its screenshots in build/screenshots.
browser: dev
	$(BIN)/pytest -m browser tests/web

bench: dev
	$(BIN)/python -m benchmarks $(ONLY)

soak: dev
	$(BIN)/pytest -m soak --timeout 0 -s

docs: install
	$(BIN)/python -m ionodb.models.dictionary > docs/reference/data-dictionary.md
	$(BIN)/python -m ionodb.cli.reference > docs/reference/commands.md

interop: dev .venv-interop/.installed
	IONODB_INTEROP_PYTHON=$(abspath .venv-interop/bin/python) $(BIN)/pytest -m interop

# pysatMadrigal needs older NumPy and pandas than ionodb does.
.venv-interop/.installed: tests/interop/requirements.txt
	$(PYTHON) -m venv .venv-interop
	.venv-interop/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

# The demo uses none of the extras, and `serve --once` no deployment, so some tests run too.
LOWEST_TESTS := \
	tests/cli/test_serve.py::test_once_scans_on_a_temporary_server_and_leaves_nothing_behind \
	tests/cli/test_serve.py::test_killed_in_a_run_it_leaves_no_child_and_a_restart_carries_on \
	tests/pipelines/flows/test_cluster.py::test_a_cluster_with_no_workers_is_an_error_not_a_hang \
	tests/pipelines/export/test_modern.py tests/models/test_bulk.py tests/models/test_duckdb_loading.py \
	tests/api/test_datasets.py tests/web/test_safety.py::test_text_stays_text_in_pages \
	tests/web/test_day.py::test_every_page_and_its_data

lowest: .venv-lowest/.installed
	rm -rf build/lowest && mkdir -p build/lowest
	cd build/lowest && PREFECT_API_URL= ../../.venv-lowest/bin/ionodb demo --db demo.duckdb
	IONODB_TEST_ENGINES=sqlite,postgresql,duckdb .venv-lowest/bin/pytest $(LOWEST_TESTS)

# Pins, so that a bound which cannot be installed is an error. What they depend on comes at its newest, as for a user.
.venv-lowest/.installed: pyproject.toml tests/lowest/bounds.py
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest/bounds.py > .venv-lowest/bounds.txt
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --requirement .venv-lowest/bounds.txt --editable . \
		hapiclient hypothesis madrigalWeb psutil pytest pytest-timeout
	@touch $@
