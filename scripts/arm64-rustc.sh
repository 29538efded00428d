#!/bin/sh
# A RUSTC_WRAPPER that points the tests at the script through which arm64-test.sh runs the binary.
[ -z "${CARGO_BIN_EXE_talkgate:-}" ] || export CARGO_BIN_EXE_talkgate="$CARGO_BIN_EXE_talkgate-emulated"
exec "$@"
