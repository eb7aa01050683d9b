PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo tutorial tutorial-shell test lint test-cluster test-node test-kind soak generate

# One marker per set of extras, so that `make demo` does not wait for the linters to install.
.venv/.has-%: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Trimtab needs Python 3.11 or later: try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.$(EXTRAS_$*)'
	@touch $@
EXTRAS_test := [test]
EXTRAS_lab := [test,lab]
EXTRAS_lint := [test,lint]

demo: .venv/.has-trimtab
	@mkdir -p out
	$(BIN)/trimtab backtest examples/policies/target-only.yaml --scenario examples/scenarios/threaded.yaml --price 0.05 --report out/demo.html

tutorial: .venv/.has-trimtab
	$(BIN)/python -m lab.binaries
	$(BIN)/python -m lab.tutorial

tutorial-shell: .venv/.has-trimtab
	$(BIN)/python -m lab.binaries
	$(BIN)/python -m lab.tutorial --shell

test: .venv/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile --ignore tests/cluster

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The programs are built first, where pytest does not hide the progress.
test-cluster: .venv/.has-lab
	$(BIN)/python -m lab.binaries
	$(BIN)/python -m lab.exporters.install
	TRIMTAB_TEST_CLUSTER=lab $(BIN)/pytest -q -ra tests/cluster

# A real kubelet in a QEMU guest. It needs root, and CI does not run it.
test-node: .venv/.has-test
	$(BIN)/python -m lab.guest
	$(BIN)/python -m lab.binaries
	TRIMTAB_TEST_CLUSTER=node $(BIN)/pytest -v -ra tests/cluster/test_real_node.py

test-kind: .venv/.has-test
	$(BIN)/python -m lab.binaries kubectl helm
	TRIMTAB_TEST_CLUSTER=kind $(BIN)/pytest -q -ra tests/cluster

# 30 minutes of random faults in the lab. CI does not run it.
soak: .venv/.has-trimtab
	$(BIN)/python -m lab.binaries
	$(BIN)/python -m lab.soak

# The CRD, deploy/ and docs/reference/policy.md. The tests fail when they are out of date.
generate: .venv/.has-trimtab
	$(BIN)/python -m scripts.generate
