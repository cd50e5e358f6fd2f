# Each target installs all that it needs.
PYTHON ?= python3
DATA ?= ../shared/data
BIN := .venv/bin
# pip compiles only a regular install. Under PYTHONDONTWRITEBYTECODE, each lab agent would compile the source anew.
COMPILE := $(BIN)/python -m compileall -q agent

LAB_PACKAGES := frr iperf3 iproute2 nftables procps
TEST_PACKAGES := $(LAB_PACKAGES) bird2 busybox chromium chromium-driver docker-compose dropbear-bin frr-pythontools git \
	iptables openssh-client prometheus shellcheck snmpd systemd
LONG_PACKAGES := $(TEST_PACKAGES) buildah debootstrap openssh-server python3-venv snmp strace
GUEST_HOST_PACKAGES := $(LAB_PACKAGES) buildah busybox debootstrap e2fsprogs kmod openssh-client qemu-system-mips \
	qemu-system-x86
VERSION_TESTS := tests/lab tests/long/test_remote.py
# Labs mostly wait, so more of them run at once than there are cores.
LABS ?= 4
test-long: LABS = 5
SIDE_BY_SIDE = -n $(LABS) --dist loadgroup --no-loadscope-reorder
# Its 34 Mbit/s of UDP must arrive almost without loss, which a busy processor does not allow.
ALONE := tests/lab/test_splits.py
# The campaign's fifteen fast-polling agents fill two cores, and would starve the planners of the labs beside it.
# The clean-up test compares the whole machine before and after.
LONG_ALONE := tests/long/test_campaign.py tests/long/test_cleanup.py
WITHOUT_ROUTERS := -q -n 2 --dist loadgroup -p no:cacheprovider tests/unit tests/sim tests/package
# Runs the labs of $2, and beside them, at the lowest priority, the other tests that the markers of $1 select.
beside = OPENBLAS_NUM_THREADS=1 nice -n 19 $(BIN)/pytest $(WITHOUT_ROUTERS) -m "$1" >.venv/rest.log 2>&1 & \
	$2; lab=$$?; wait $$!; rest=$$?; cat .venv/rest.log; [ $$lab = 0 ] && [ $$rest = 0 ]

.PHONY: demo test test-long test-guest test-versions test-bird3 test-quagga lint bench dist wheels lock

demo: .venv/installed
	@if [ "$$(id -u)" = 0 ]; then \
		scripts/install-packages $(LAB_PACKAGES) && $(BIN)/trimtab lab run downloads; \
	else \
		echo "Real routers need root and Debian's $(LAB_PACKAGES): 'sudo make demo'. This is the simulator instead."; \
		$(BIN)/trimtab simulate downloads --duration 2min --report demo.html; \
	fi

test: lint
	@scripts/install-packages $(TEST_PACKAGES)
	@$(call beside,not slow,$(BIN)/pytest $(SIDE_BY_SIDE) tests/lab --ignore $(ALONE) && $(BIN)/pytest $(ALONE))

test-long: .venv/installed-dev wheels
	@scripts/install-packages $(LONG_PACKAGES)
	@$(call beside,slow,$(BIN)/pytest $(SIDE_BY_SIDE) tests/long $(addprefix --ignore ,$(LONG_ALONE)) $(ARGS))
	$(BIN)/pytest $(LONG_ALONE)

# Whole machines under QEMU, for what needs a distribution's kernel, a real boot or another processor.
test-guest: .venv/installed-dev wheels
	@scripts/install-packages $(GUEST_HOST_PACKAGES)
	scripts/make-root .roots/guest bookworm linux-image-amd64 systemd-sysv udev dbus kmod openssh-server python3-venv \
		frr iproute2 nftables procps wireguard-tools apparmor docker.io docker-compose
	scripts/make-root .roots/container bookworm python3-venv frr tini
	scripts/make-foreign-root .roots/mipsel bookworm mipsel linux-image-4kc-malta busybox-static python3 frr iproute2
	$(BIN)/python -m compileall -q .roots/mipsel/usr/lib/python3.11
	$(BIN)/pytest -v -rP --durations=0 tests/guest $(ARGS)

# Debian 11 has FRR 7.5.1 and Debian 13 has 10.3.
test-versions: .venv/installed-dev
	@scripts/install-packages $(LONG_PACKAGES)
	set -e; for suite in bullseye trixie; do \
		scripts/make-root .roots/$$suite $$suite frr; \
		TRIMTAB_FRR_ROOT=$(CURDIR)/.roots/$$suite $(BIN)/pytest $(SIDE_BY_SIDE) $(or $(ARGS),$(VERSION_TESTS)); \
	done

# Debian 13 has BIRD 3, which runs here with that root's libraries.
test-bird3: .venv/installed-dev
	@scripts/install-packages $(LONG_PACKAGES)
	scripts/make-root .roots/bird3 trixie bird3
	TRIMTAB_BIRD_ROOT=$(CURDIR)/.roots/bird3 $(BIN)/pytest $(SIDE_BY_SIDE) $(or $(ARGS),$(wildcard tests/*/test_bird_*.py))

# Agents run outside ROOT, so the lab needs an /etc/quagga here on which to mount each router's saved config.
test-quagga: .venv/installed-dev
	@test -d "$(ROOT)/etc/quagga" || { echo "ROOT= must name a Debian root in which Quagga is installed" >&2; exit 2; }
	@scripts/install-packages $(LONG_PACKAGES)
	mkdir -p /etc/quagga
	TRIMTAB_FRR_ROOT=$(abspath $(ROOT)) $(BIN)/pytest $(SIDE_BY_SIDE) $(or $(ARGS),tests/quagga $(VERSION_TESTS))

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	@scripts/install-packages $(LONG_PACKAGES)
	$(BIN)/python -m bench --data $(DATA) $(ARGS)

dist: .venv/installed
	@mkdir -p dist && rm -f dist/trimtab-*.whl
	$(BIN)/pip wheel -q --disable-pip-version-check --no-deps -w dist .
	$(BIN)/python scripts/build_bundle.py dist/trimtab.pyz
	cp requirements.lock dist

# For hosts and image builds with no package index. They must have this machine's processor and Python version.
wheels: dist
	$(BIN)/pip wheel -q --disable-pip-version-check -c requirements.lock -w dist/wheels '.[remote]' hatchling
	rm dist/wheels/trimtab-*
	tar -C dist --sort=name --mtime=@0 -cf dist/wheels.tar wheels

lock:
	uv pip compile -q --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml -o requirements.lock

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "trimtab needs Python 3.11 or later; set PYTHON")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing trimtab and its Python libraries into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -c requirements.lock -e .
	@$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing trimtab and its test tools into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -c requirements.lock -e '.[dev]'
	@$(COMPILE)
	@touch $@ .venv/installed
