# Each target first installs the Debian packages that it needs and the machine lacks.

# A user's PATH often lacks ethtool's folder, and rustup's until the next login.
export PATH := $(PATH):/usr/sbin:/sbin:$(HOME)/.cargo/bin

OUT ?= demo-out
STORY ?= group-call
BENCH_OUT ?= bench-out
SEEDS ?= 10000
BOARD ?= generic-x86-64
PREFIX ?= $(or $(CARGO_INSTALL_ROOT),$(CARGO_HOME),$(HOME)/.cargo)
CONSOLE := $(abspath $(or $(CARGO_TARGET_DIR),target)/share/talkgate/console)
NPM := npm --prefix firmware/console --silent

.PHONY: console console-packages install-console demo test instructions simulate simulate-fleets check-documents lint bench fuzz endurance deb image bundle test-image
.NOTPARALLEL:

demo: $(filter console,$(STORY))
	@scripts/prepare.sh demo
	cargo run --locked -- demo "$(STORY)" --out "$(OUT)" $(if $(ADDRESS),--address "$(ADDRESS)")

# npm writes that file last, so it is older than the lock file unless the packages are current.
console-packages:
	@scripts/prepare.sh console
	@test firmware/console/node_modules/.package-lock.json -nt firmware/console/package-lock.json || \
		npm --prefix firmware/console ci

console: console-packages
	$(NPM) run build -- "$(CONSOLE)"

# Where a gateway in $(PREFIX)/bin looks for it.
install-console: console
	rm -rf "$(DESTDIR)$(PREFIX)/share/talkgate/console"
	mkdir -p "$(DESTDIR)$(PREFIX)/share/talkgate"
	cp -R "$(CONSOLE)" "$(DESTDIR)$(PREFIX)/share/talkgate/"

test: console
	@scripts/prepare.sh test
	scripts/test.sh

# The two variables would change the code that is counted.
instructions:
	@scripts/prepare.sh instructions
	CARGO_INCREMENTAL=1 RUSTFLAGS= cargo run --locked --profile count -p talkgate-tests --no-default-features --bin instructions -- $(if $(RENEW),renew,check)

simulate:
	@scripts/prepare.sh simulate
	cargo run --locked --profile sim -p talkgate-tests --bin simulate -- $(if $(SEED),trace $(SEED),$(SEEDS))

simulate-fleets:
	@scripts/prepare.sh simulate
	cargo run --locked --profile sim -p talkgate-tests --bin simulate-fleets -- $(if $(SEED),trace $(SEED),$(SEEDS))

lint: console-packages
	@scripts/prepare.sh lint
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --no-default-features --all-targets -- -D warnings
	find .ci/run scripts tests -type f \( -name run -o -name '*.sh' -o -name '*.bash' \) -exec shellcheck --external-sources {} +
	grep -rlE '^#!/bin/|^# shellcheck shell' board | xargs shellcheck --external-sources
	scripts/lint-python.sh
	$(NPM) run lint

bench: console
	@scripts/prepare.sh bench
	cargo build --locked --release
	OUT="$(BENCH_OUT)" TALKGATE="$(or $(CARGO_TARGET_DIR),target)/release/talkgate" tests/bench/run.sh $(BENCH)

check-documents:
	@scripts/prepare.sh check-documents
	scripts/check-documents.sh "$(SCHEMAS)"

fuzz:
	@scripts/prepare.sh fuzz
	tests/fuzz/run.sh $(FUZZ)

deb:
	@scripts/prepare.sh deb
	board/deb/build.sh

image bundle:
	@scripts/prepare.sh image
	board/image/build.sh $@ "$(BOARD)"

test-image:
	@scripts/prepare.sh test-image
	tests/image/run.sh

endurance:
	@scripts/prepare.sh bench
	cargo build --locked --release
	KILL_ROUNDS=200 cargo test --locked --test command crash::nothing -- --nocapture
	TALKGATE="$(or $(CARGO_TARGET_DIR),target)/release/talkgate" tests/endurance/soak.sh

include scripts/arm64.mk
include yocto/yocto.mk
