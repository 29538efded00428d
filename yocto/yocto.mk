.PHONY: lint-yocto

lint: lint-yocto

lint-yocto:
	@scripts/prepare.sh yocto
	yocto/update-crates.sh --check
	yocto/lint.sh
	shellcheck yocto/*.sh
