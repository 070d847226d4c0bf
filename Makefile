PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
NEWEST ?= 3.15 3.14 3.13 3.12
PACKAGES := corpora features models evaluation flows
# Other systems differ in the standard library, and leaving the rest out saves a minute for each.
STDLIB_ONLY := --no-site-packages --no-warn-unused-ignores --cache-dir .mypy_cache/other

.PHONY: pipeline-files install demo run test pytest test-quick lint docs lowest newest benchmarks weights

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	"$(BIN)/pip" install -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	"$(BIN)/pip" install -c constraints.txt -e ".[dev]"
	touch .venv/.installed $@

# The whole pipeline on simulated recordings, in a workspace of its own. Needs no network after the install.
demo: .venv/.installed
	test -f demo/params.yaml || "$(BIN)/pcgflow" init demo --demo
	cd demo && "$(BIN)/pcgflow" run && "$(BIN)/pcgflow" predict examples

# The template is the one copy to edit. This checkout's own two files are written from it.
pipeline-files:
	cp src/pcgflow/workspace/template/stages.yaml dvc.yaml
	cp src/pcgflow/workspace/template/params.yaml params.yaml

# The whole pipeline on the public corpora, in this folder.
run: .venv/.installed
	"$(BIN)/pcgflow" run

# mypy uses one core, so the tests run beside it.
test: .venv/.installed-dev
	$(MAKE) --jobs 2 lint pytest

# A third process keeps two cores busy while a test waits for a server, a retry or a shared workspace.
pytest: .venv/.installed-dev
	"$(BIN)/pytest" -n 3 --dist loadfile --no-loadscope-reorder

# For use while editing: no servers, workspaces, corpora or long trainings.
test-quick: .venv/.installed-dev
	"$(BIN)/ruff" check .
	"$(BIN)/pytest" -n 2 -q -m "not slow"

# mypy and import-linter cannot follow setuptools' mapping of folders to packages, so they get a copy in the installed shape.
lint: .venv/.installed-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	rm -rf build/typed && mkdir -p build/typed/pcgflow
	cp -Rp src/pcgflow/* $(PACKAGES) build/typed/pcgflow/
	MYPYPATH=build/typed "$(BIN)/mypy" -p pcgflow | tee build/mypy.txt
	grep -q "no issues found in $$(find src $(PACKAGES) -name '*.py' | wc -l | tr -d ' ') source files" build/mypy.txt
	for system in darwin win32; do MYPYPATH=build/typed "$(BIN)/mypy" --platform $$system $(STDLIB_ONLY) -p pcgflow || exit; done
	PYTHONPATH=build/typed "$(BIN)/lint-imports" --no-cache --no-logo
	"$(BIN)/mkdocs" build --strict

# Writes the generated pages of the reference, and the manual as a site in build/site.
docs: .venv/.installed-dev
	"$(BIN)/python" docs/write_reference.py
	"$(BIN)/mkdocs" build --strict

# The demo with the lowest version of each library that pyproject.toml allows.
lowest:
	rm -rf build/lowest && $(PYTHON) -m venv build/lowest && build/lowest/bin/pip install uv
	build/lowest/bin/uv pip install --python build/lowest --resolution lowest-direct ".[dask,s3]"
	cd build/lowest && bin/pcgflow --help && bin/pcgflow init demo --demo
	cd build/lowest/demo && ../bin/pcgflow run && ../bin/pcgflow predict examples && ../bin/pcgflow doctor

# The demo and every audio format with no pins, on the first Python in NEWEST that has all the libraries.
newest:
	rm -rf build/newest && $(PYTHON) -m venv build/newest/uv && build/newest/uv/bin/pip install uv
	cd build/newest && for version in $(NEWEST); do \
		uv/bin/uv venv --clear --python $$version env && \
		uv/bin/uv pip install --python env ../.. hypothesis pytest pytest-timeout && exit; done; exit 1
	cd build/newest && env/bin/python --version && env/bin/pcgflow init demo --demo
	cd build/newest/demo && ../env/bin/pcgflow run && ../env/bin/pcgflow predict examples && ../env/bin/pcgflow doctor
	build/newest/env/bin/pytest -W error::DeprecationWarning:pcgflow tests/corpora/audio tests/models/inference/test_same_answer.py

# All weights that ship in the package. SOUNDS names a folder with the sounds that the model card lists; CIRCOR may name a copy of that corpus.
weights: .venv/.installed
	"$(BIN)/pcgflow" rebuild-weights build/weights models/weights $(if $(SOUNDS),--sounds "$(SOUNDS)") $(if $(CIRCOR),--circor "$(CIRCOR)")
	mv models/weights/segmenters/* features/segmentation/ && rmdir models/weights/segmenters

# Those that need no trained workspace. RECORDINGS names a folder with PhysioNet 2016; by default they are simulated.
benchmarks: .venv/.installed-dev
	for name in featurizing predicting segmenter scaling; do \
		"$(BIN)/python" benchmarks/$$name.py $(if $(RECORDINGS),"$(RECORDINGS)") || exit; done
	"$(BIN)/python" benchmarks/training.py
	"$(BIN)/python" benchmarks/serving.py
