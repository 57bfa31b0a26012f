# Each target makes its own virtual environment, and etlasso is compiled when a source changes.
PYTHON ?= python3
FUZZ_SECONDS ?= 60
SOURCES := pyproject.toml setup.py \
	$(shell find etlasso -name '*.py' -o -name '*.p[xy][dxi]' -o -name '*.[ch]')
EXTRAS_demo := sklearn,pandas,plot
EXTRAS_docs := docs
EXTRAS_test := test,lint
EXTRAS_sanitize := test
EXTRAS_clang := test

# -I and this import mode put the installed package before the unbuilt source tree.
PYTEST := -I -m pytest -q -n auto --import-mode=append
KERNEL_TESTS := tests/kernels tests/designs/test_storage.py tests/designs/test_cohorts.py \
	$(addprefix tests/selection/test_,properties.py stages.py glmnet.py)

.PHONY: demo test lint docs wheels check-wheels installs sanitize clang aarch64 clean

demo: .venv-demo/installed
	MPLBACKEND=Agg .venv-demo/bin/python -W "ignore:FigureCanvasAgg" examples/diabetes.py

test: .venv-test/installed
	.venv-test/bin/python $(PYTEST)
	ETLASSO_KERNELS=portable .venv-test/bin/python $(PYTEST) $(KERNEL_TESTS)
	ETLASSO_KERNELS=avx2 .venv-test/bin/python $(PYTEST) tests/kernels tests/designs/test_cohorts.py

lint: export PATH := $(CURDIR)/.venv-test/bin:$(PATH)
lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/cython-lint $(shell find etlasso tests -name '*.pyx' -o -name '*.pxd')
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports --no-cache

# The site goes to build/site. Its genome-wide example needs Debian's gemma-doc.
docs: .venv-docs/installed
	rm -rf build/site build/site-source
	cp -R site build/site-source
	cp -R docs CHANGELOG.md build/site-source
	cat README.md site/index.md > build/site-source/index.md
	.venv-docs/bin/sphinx-build --quiet --fail-on-warning build/site-source build/site

# Both need Python 3.10 to 3.13, on the PATH or in pyenv, or name some: PYTHONS="3.11 3.12".
wheels:
	bash tools/wheels.sh build

check-wheels:
	bash tools/wheels.sh check

installs:
	PYTHON=$(PYTHON) bash tests/installs.sh

# Needs GCC. Python itself is not instrumented, so the runtime is preloaded and leaks are ignored.
# Python's own allocator would hide the ends of small arrays.
SANITIZED = PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0:quarantine_size_mb=32 \
	LD_PRELOAD="$(shell gcc -print-file-name=libasan.so) $(shell gcc -print-file-name=libstdc++.so)" \
	.venv-sanitize/bin/python
sanitize: export ETLASSO_SANITIZE := 1
sanitize: .venv-sanitize/installed
	$(SANITIZED) $(PYTEST)
	ETLASSO_KERNELS=portable $(SANITIZED) $(PYTEST) $(KERNEL_TESTS)
	$(SANITIZED) -I -c "import runpy, sys; sys.path.append('.'); \
		runpy.run_module('tests.fuzz', run_name='__main__')" $(FUZZ_SECONDS)

clang: export CC := clang
clang: export LDSHARED := clang -shared
clang: .venv-clang/installed
	.venv-clang/bin/python $(PYTEST)

# Needs gcc-aarch64-linux-gnu and qemu-user. Each hot kernel must also do vector arithmetic.
HOT_KERNELS := by_columns by_rows by_entries combine combine_four dot axpy score decay \
	log_one_plus covariance outer rough packed packed_rough
aarch64:
	mkdir -p build
	aarch64-linux-gnu-gcc -O3 -fno-math-errno -fno-trapping-math -static -Ietlasso/_kernels \
		tests/kernels/check.c etlasso/_kernels/simd.c -lm -o build/check-aarch64
	qemu-aarch64 build/check-aarch64
	@for kernel in $(HOT_KERNELS); do \
		printf '%s, vector instructions: ' $$kernel; \
		aarch64-linux-gnu-objdump --disassemble=$${kernel}_portable build/check-aarch64 | \
			grep -cE 'f(mla|mul|add)\s+v[0-9]+\.(2d|4s)' || exit 1; \
	done

clean:
	rm -rf .venv-* build dist *.egg-info $(shell find etlasso -name '*.so')

# Every environment but the sanitizer's and clang's installs the same wheel.
build/wheel-%/built: $(SOURCES)
	@echo "Compiling etlasso, which takes a few minutes"
	rm -rf $(@D) build/*/lib.*
	$(PYTHON) -m venv $(@D)/venv
	$(@D)/venv/bin/python -m pip wheel --quiet --no-deps --wheel-dir $(@D) .
	touch $@

.venv-demo/installed .venv-docs/installed .venv-test/installed: build/wheel-release/built
.venv-sanitize/installed: build/wheel-sanitized/built
.venv-clang/installed: build/wheel-clang/built
.venv-%/installed:
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip uninstall --quiet --quiet --yes etlasso
	.venv-$*/bin/python -m pip install --quiet "$$(echo $(^D)/*.whl)[$(EXTRAS_$*)]"
	touch $@
