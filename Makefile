PYTHON ?= python3
BIN := .venv/bin

.PHONY: install tools demo test test-slow test-lowest lint docs catalogues requirements scorecard world world-independent

install: .venv/installed

# The last line compiles the numba kernels, so that no run waits for them.
.venv/installed: requirements.txt pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --no-deps -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation -e .
	$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib malariacube flows tasks schemas || true
	$(BIN)/python -c 'import malariacube.flows.release, malariacube.tasks.warm'
	touch $@

# SeaweedFS, PostgreSQL and GDAL, from conda-forge. Tests that need one skip without it.
tools: install
	$(BIN)/python infra/programs.py

demo: install
	$(BIN)/malariacube demo

# One more process than CI has cores, as many tests wait for a server.
test: tools
	$(BIN)/pytest -n 3 --dist loadfile

# Test by test, as a few files hold most of the work. Those that share a stack of servers stay together.
test-slow: tools
	$(BIN)/pytest -m slow -n 3 --dist loadgroup --durations 10

# The oldest libraries that pyproject.toml allows, in an environment of their own. The demo reads no workbook
# and uses no S3, schedule or adaptive cluster, so some tests of those follow it.
LOWEST := $(CURDIR)/build/lowest
test-lowest: export NUMBA_CACHE_DIR := $(LOWEST)/numba
test-lowest: export PATH := $(PATH):$(CURDIR)/.venv/tools/bin
test-lowest:
	$(PYTHON) -m venv --clear "$(LOWEST)"
	"$(LOWEST)/bin/pip" install --quiet uv
	"$(LOWEST)/bin/uv" pip install --quiet --python "$(LOWEST)" --resolution lowest-direct --only-binary :all: \
		--editable . 'pytest>=8' 'xlwt>=1.3'
	cd "$(LOWEST)" && bin/malariacube demo && bin/malariacube verify malariacube-demo/out
	"$(LOWEST)/bin/pytest" -q tests/runtime tests/readers/test_layouts.py tests/store/test_delivery.py

# mypy and import-linter need the four source folders as the one package that the wheel holds.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mkdocs build --strict
	rm -rf build/tree && mkdir -p build/tree
	cp -R malariacube build/tree/ && cp -R flows tasks schemas build/tree/malariacube/
	cd build/tree && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p malariacube
	cd build/tree && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

docs: install
	$(BIN)/python docs/generate.py

# Brings the report's translations up to date with the source, and lists the messages that are left to translate.
catalogues: install
	$(BIN)/python tools/catalogues.py

# Reruns every comparison on real data, and writes docs/method/scorecard.md. SUBJECTS="deaths series" picks some.
scorecard: install
	$(BIN)/python benchmarks/scorecard.py $(SUBJECTS)

# Maps the real world from the public data in MALARIACUBE_DATA.
world: install
	$(BIN)/python examples/world/prepare.py
	$(BIN)/malariacube run examples/world/run.toml
	$(BIN)/malariacube verify examples/world/out

# The papers' own estimate of the world, which takes no total from WHO's estimates.
world-independent: install
	$(BIN)/python examples/world/prepare.py
	$(BIN)/malariacube run examples/world/independent.toml
	$(BIN)/malariacube verify examples/world/out/independent

requirements:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra dev pyproject.toml -o requirements.txt

-include infra/stack.mk
