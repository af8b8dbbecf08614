# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
export PATH := $(BIN):$(PATH)
# Python compiles and caches what it imports, a small part of all that pip would compile.
export PIP_COMPILE := false
unexport PYTHONDONTWRITEBYTECODE

KERNELS := $(shell find smc/_kernels -name '*.pyx' -o -name '*.px[di]')

.PHONY: build demo test test-quick browser corpus docs test-slurm test-install sanitize fuzz lint bench clean

build: $(VENV)/built

$(VENV)/built: pyproject.toml setup.py $(KERNELS)
	test -x "$(BIN)/python" || $(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet --editable ".[mpich,plot,report,gui,test]"
	touch $@

# The tools of one extra of pyproject.toml, installed without building the kernels again.
$(VENV)/extra-%: pyproject.toml | build
	"$(BIN)/python" -c "import tomllib; extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; print(*extras['$*'], sep='\n')" > $@.txt
	"$(BIN)/python" -m pip install --quiet --requirement $@.txt
	touch $@

demo: build
	"$(BIN)/mpiexec" -n 2 "$(BIN)/smc" study run studies/duals_and_shifts.toml \
		-o results/duals_and_shifts.h5 --overwrite
	@"$(BIN)/python" studies/duals_and_shifts.py results/duals_and_shifts.h5 results/duals_and_shifts.png

# Needs root. Installs Slurm, and runs it in a network namespace of its own.
test-slurm: build
	bash tests/study/slurm/private_cluster.sh "$(BIN)/python" -m pytest -v tests/study/slurm/check_scripts.py

test: build browser
	"$(BIN)/python" -m pytest -q -n 2

# What matters after most edits, in under a minute.
QUICK := tests/chains tests/corpus tests/distribution tests/level_dependent tests/timing \
	tests/equations/test_auto.py tests/equations/test_reference.py tests/finite/test_bands.py \
	tests/models/test_queue.py tests/released tests/test_imports.py tests/test_interface.py
test-quick: build
	"$(BIN)/python" -m pytest -q -n 2 $(QUICK)

# The reports are tested in Chromium.
browser:
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null || { \
		test "$$(id -u)" = 0 || sudo=sudo; export DEBIAN_FRONTEND=noninteractive; \
		$$sudo apt-get update -qq && $$sudo apt-get install -qq --no-install-recommends chromium >/dev/null; \
	} || { echo "The tests need Chromium: install it, and run make again."; exit 1; }

# Several hundred structured models against their true answers. CORPUS="slow_* trees" takes some.
corpus: build
	set -f; "$(BIN)/python" -m tests.corpus $(CORPUS)

# The manual as a site, in build/docs. A broken link or a missing docstring fails it.
docs: build $(VENV)/extra-docs
	rm -rf docs/_api
	"$(BIN)/sphinx-build" --quiet --fresh-env --fail-on-warning docs build/docs

# Fresh installs outside the checkout. Further WAYS: no-mpi, system-mpi, oldest.
WAYS ?= sdist wheel git
test-install: build
	"$(BIN)/python" -m tests.installs $(WAYS)

# The tests, on a copy whose kernels have bounds checks and AddressSanitizer. Needs GCC.
# Some studies crash on purpose, and must die of the signal itself.
sanitize: build browser
	rm -rf build/sanitize && mkdir -p build/sanitize
	git ls-files -z | xargs -0 cp --parents -t build/sanitize
	SMC_CHECKED_BUILD=1 "$(BIN)/python" -m pip install --quiet --no-deps --target build/sanitize/checked ./build/sanitize
	cd build/sanitize/checked && find smc -name '*.so' | xargs cp --parents -t ..
	cd build/sanitize && PYTHONPATH="$$PWD" PYTHONMALLOC=malloc \
		ASAN_OPTIONS=detect_leaks=0:handle_segv=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		"$(BIN)/python" -m pytest -q -n 2

# Damaged files against every reader. A run is repeated with FUZZ="SECONDS SEED".
FUZZ ?= 180
fuzz: build
	"$(BIN)/python" -m tests.formats.fuzz $(FUZZ)

lint: build $(VENV)/extra-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" smc/_kernels
	"$(BIN)/mypy"

BENCHMARKS ?= whole_jobs queues classes general_queues fluid structured solvers corpus levels unbounded \
	finite large search events timing_jobs fitting scaling methods studies
bench: build $(VENV)/extra-bench
	for name in $(BENCHMARKS); do "$(BIN)/python" -m benchmarks.$$name || exit 1; done

clean:
	rm -rf $(VENV) build dist docs/_api results *.egg-info smc/_kernels/*.so smc/_kernels/*/*.so
