.PHONY: build-arm64 test-arm64

build-arm64:
	scripts/arm64.sh cargo build --locked

test-arm64:
	@scripts/prepare.sh test
	scripts/arm64.sh scripts/arm64-test.sh
