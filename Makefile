# `make demo` and `make test` install all that they need.
PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin

LAB_PACKAGES := frr iperf3 iproute2 procps
TEST_PACKAGES := $(LAB_PACKAGES) git nftables prometheus strace

.PHONY: demo test lint bench lock

demo: .venv/installed
	@if [ "$$(id -u)" = 0 ]; then \
		scripts/install-packages $(LAB_PACKAGES) && $(BIN)/trimtab lab run thesis; \
	else \
		echo "Real routers need root and Debian's $(LAB_PACKAGES): 'sudo make demo'. This is the simulator instead."; \
		$(BIN)/trimtab simulate paper-release --policy dm-spf,predictive --report demo.html; \
	fi

test: lint
	@scripts/install-packages $(TEST_PACKAGES)
	$(BIN)/pytest $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	@scripts/install-packages $(TEST_PACKAGES)
	$(BIN)/python -m bench --data $(DATA) $(ARGS)

lock:
	uv pip compile -q --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml -o requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trimtab needs Python 3.11 or later; set PYTHON")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing trimtab and its Python libraries into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -c requirements.lock -e .
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing trimtab and its test tools into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -c requirements.lock -e '.[dev]'
	@touch $@ .venv/installed
