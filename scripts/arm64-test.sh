#!/bin/bash
# Runs the workspace's tests, the demo among them, under qemu-user, and ends by listing those that it left out.
#
# Usage: scripts/arm64.sh scripts/arm64-test.sh [FILTER...]
set -euo pipefail
cd "$(dirname "$0")/.."
sysroot=${ARM64_SYSROOT:?run this through scripts/arm64.sh}
list=scripts/arm64-left-out.txt

# Unoptimised code is too slow to emulate, but some packages would take longer to optimise than to run. Assertions and
# overflow checks stay on. scripts/test.sh gets this function too.
cargo() {
    command cargo --config profile.test.opt-level=1 --config profile.test.debug=false \
        --config=profile.test.package.{talkgate,talkgate-tests,control,daemon,kit,site,web}.opt-level=0 "$@"
}
export -f cargo
export RUSTC_WRAPPER=$PWD/scripts/arm64-rustc.sh
cargo test --locked --workspace --no-run

# The kernel cannot start an ARM64 program, so the tests get a script in its place. The demo's run as another user, who
# may be unable to reach the build or the sysroot.
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
binary=$(realpath "${CARGO_TARGET_DIR:-target}/$CARGO_BUILD_TARGET/debug/talkgate")
cp "$binary" "$stage/talkgate"
tar -C "$sysroot" --exclude '*.a' -c lib usr/lib | tar -C "$stage" -x
export TALKGATE=$stage/script/talkgate
export TALKGATE_TEST_RUNNER=$CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER
# The script is also the program's name, by which the daemon starts itself again.
printf '#!/bin/sh\nexec "%s" -L "%s" -0 "%s" "%s" "$@"\n' "$(command -v qemu-aarch64)" "$stage" "$TALKGATE" "$stage/talkgate" |
    install -D /dev/stdin "$TALKGATE"
install "$TALKGATE" "$binary-emulated"
chmod -R a+rX "$stage"

known=$(cargo test --quiet --locked --workspace --tests -- --list)
skips=()
while read -r name; do
    grep -qF "$name" <<<"$known" || { echo "$list: there is no test $name" >&2 && exit 1; }
    skips+=(--skip "$name")
done < <(grep '^  ' "$list")

status=0
scripts/test.sh "${skips[@]}" "$@" || status=$?
printf '\nLEFT OUT UNDER QEMU-USER:\n'
grep -v -e '^#' -e '^$' "$list"
exit "$status"
