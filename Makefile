# Needs only python3, make and a package index, and `lint` also npm.
# Without uv on the PATH, it is installed into .tools/.

UV ?= $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BOOTSTRAP := $(filter .tools/bin/uv,$(UV))

# Any installed Python that is recent enough, so that uv has no interpreter to download.
export UV_PYTHON ?= >=3.12

# Two test workers, each with its own pool of BLAS threads, would fight over the cores.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
RUN := "$(UV)" run --no-sync

.PHONY: demo test studies lint docs wheel lowest beats clock dynamic ecg review indices slope regression ranges speed install

demo: install
	$(RUN) bayeshrv demo

test: install
	$(ONE_THREAD) $(RUN) pytest -n 2 --dist worksteal -m "not manual and not study" $(ARGS)

studies: install
	$(ONE_THREAD) $(RUN) pytest -n 2 --dist worksteal -m study $(ARGS)

docs: install
	$(RUN) mkdocs build
	$(ONE_THREAD) $(RUN) pytest -n 2 -m manual $(ARGS)

wheel: install
	$(RUN) python scripts/check_install.py --uv "$(UV)" $(ARGS)

# Some tests, in an environment of its own with the lowest version of each direct dependency.
# Only Python 3.12 has wheels of all those versions. A later one gets the lowest that it has.
LOWEST := .venv-lowest
FIND_OLDEST := PYENV_VERSION=3.12 "$(UV)" python find --system --no-project 3.12 2>/dev/null
lowest: $(BOOTSTRAP)
	"$(UV)" venv --clear --python "$$($(FIND_OLDEST) || echo "$$UV_PYTHON")" $(LOWEST)
	env -u UV_COMPILE_BYTECODE "$(UV)" pip install --python $(LOWEST) --no-compile-bytecode \
		--resolution lowest-direct --only-binary :all: --no-binary docopt \
		-r pyproject.toml --all-extras --group test
	$(ONE_THREAD) PYTHONPATH="$(CURDIR)" NUMBA_CACHE_DIR="$(CURDIR)/$(LOWEST)/numba" \
		PYTENSOR_FLAGS='base_compiledir="$(CURDIR)/$(LOWEST)/pytensor"' \
		$(LOWEST)/bin/python -m pytest -m lowest $(ARGS)

# A long study on real recordings. NeuroKit2 is installed for this run alone.
beats: install
	$(ONE_THREAD) $(RUN) --with neurokit2 python benchmarks/beats.py ../shared $(ARGS)

# The indices' coverage, their repeatability in real people, and their agreement with NeuroKit2.
indices: install
	$(ONE_THREAD) $(RUN) python benchmarks/index_coverage.py $(ARGS)
	$(ONE_THREAD) $(RUN) python benchmarks/repeatability.py ../shared
	$(ONE_THREAD) $(RUN) --with neurokit2 python benchmarks/index_peers.py ../shared

# The model dynamic: its coverage, its score beside an AR-GARCH from arch, and its speed.
dynamic: install
	$(ONE_THREAD) $(RUN) python benchmarks/dynamic.py coverage
	$(ONE_THREAD) $(RUN) --with arch python benchmarks/dynamic.py scores ../shared/physionet/n-chf-st.csv
	$(ONE_THREAD) $(RUN) python benchmarks/dynamic.py speed ../shared/physionet/nsr2db/nsr029.ecg

# The ideal clock: its errors on real beats that are rounded, its speed, and its coverage.
clock: install
	$(ONE_THREAD) $(RUN) python benchmarks/clock.py records ../shared/clock
	$(ONE_THREAD) $(RUN) python benchmarks/clock.py speed ../shared/physionet/nsr2db/nsr029.ecg
	$(ONE_THREAD) $(RUN) python benchmarks/clock.py coverage $(ARGS)

# The coverage of a slope in a user's own model.
slope: install
	$(ONE_THREAD) $(RUN) python benchmarks/slope_coverage.py $(ARGS)

# Coverage of regress and groups, the power of planned studies, and large cohorts.
regression: install
	$(ONE_THREAD) $(RUN) python benchmarks/regression_coverage.py $(ARGS)
	$(ONE_THREAD) $(RUN) python benchmarks/plan_power.py
	$(RUN) python benchmarks/large_cohort.py

# The healthy ranges that the report ships, and their check.
ranges: install
	$(ONE_THREAD) $(RUN) python scripts/reference_ranges.py ../shared/physionet $(ARGS)

# The ECG detector beside NeuroKit2 and SleepECG.
ecg: install
	$(ONE_THREAD) $(RUN) --with neurokit2 python benchmarks/ecg.py ../shared $(ARGS)

# How much error the review's queue removes, and how soon the page opens and answers.
review: install
	$(ONE_THREAD) $(RUN) python -m benchmarks.review ../shared $(ARGS)

# The tables and the picture of docs/performance.md. Nothing else should be running.
SPEED := --data ../shared/physionet --update-page
speed: install
	$(RUN) python benchmarks/commands.py $(SPEED)
	$(RUN) --with neurokit2 python benchmarks/peers.py $(SPEED) --ecg ../shared/ecg/mitdb/122
	$(RUN) python benchmarks/quick_tests.py --update-page

lint: install
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings

install: $(BOOTSTRAP)
	"$(UV)" sync

# Debian's python3 comes without venv's pip, so plain pip is the second way.
.tools/bin/uv:
	(python3 -m venv .tools && .tools/bin/python -m pip install --quiet uv) \
		|| (rm -rf .tools && python3 -m pip install --quiet --target .tools uv)
