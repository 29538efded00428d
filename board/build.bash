# What the builders of the image and the package share. They run in the repository's top folder.
# shellcheck shell=bash disable=SC2034
set -euo pipefail
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin
umask 022

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
release=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)

fail() {
    echo "${0##*/}: $1" >&2
    exit 1
}

# Usage: need_talkgate amd64|arm64. Exports TALKGATE, which is a fresh release build unless the caller has chosen one.
need_talkgate() {
    if [[ -z ${TALKGATE:-} && $1 == "$(dpkg --print-architecture)" ]]; then
        cargo build --locked --release
        TALKGATE=$target/release/talkgate
    elif [[ -z ${TALKGATE:-} && $1 == arm64 ]]; then
        scripts/prepare.sh arm64
        scripts/arm64.sh cargo build --locked --release
        TALKGATE=$target/aarch64-unknown-linux-gnu/release/talkgate
    fi
    [[ -f ${TALKGATE:-} ]] || fail "there is no talkgate for $1${TALKGATE:+ at $TALKGATE}"
    local -A elf_machine=([amd64]=3e00 [arm64]=b700)
    [[ $(od -An -tx1 -j18 -N2 "$TALKGATE" | tr -d ' ') == "${elf_machine[$1]:-}" ]] ||
        fail "$TALKGATE is not a program for $1"
    TALKGATE=$(realpath "$TALKGATE")
    export TALKGATE
}

# Exports CONSOLE, which is a fresh build of the console's files unless the caller has chosen a folder.
need_console() {
    if [[ -z ${CONSOLE:-} ]]; then
        make --no-print-directory console
        CONSOLE=$target/share/talkgate/console
    fi
    [[ -f $CONSOLE/index.html ]] || fail "there is no console in $CONSOLE"
    CONSOLE=$(realpath "$CONSOLE")
    export CONSOLE
}

# Sets `work` to a folder that is removed at exit.
make_work_folder() {
    mkdir -p "$target"
    work=$(mktemp -d "$target/work.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    trap 'exit 1' INT TERM HUP
}
