#!/bin/bash
# Writes the talkgate recipe's version and crates from Cargo.lock. With --check it only fails if they are out of step.
#
# Usage: yocto/update-crates.sh [--check]
set -euo pipefail
cd "$(dirname "$0")/.."
list=yocto/meta-talkgate/recipes-connectivity/talkgate/talkgate-crates.inc

fail() {
    echo "update-crates.sh: $1" >&2
    exit 1
}

[[ $* == "" || $* == --check ]] || fail "usage: update-crates.sh [--check]"

wanted=$(awk -F'"' '
    /^name = / { name = $2 }
    /^version = "/ { version = $2; if (name == "talkgate") own = version }
    /^source = / && $2 !~ /^registry\+.*crates\.io-index$/ { print name " comes from " $2 >"/dev/stderr"; exit 1 }
    /^checksum = / {
        crates = crates "    crate://crates.io/" name "/" version " \\\n"
        sums = sums "SRC_URI[" name "-" version ".sha256sum] = \"" $2 "\"\n"
    }
    END {
        print "# Written by yocto/update-crates.sh from Cargo.lock.\n"
        printf "PV = \"%s\"\n\nSRC_URI += \"\\\n%s\"\n\n%s", own, crates, sums
    }
' Cargo.lock) || fail "Cargo.lock cannot be read, or has a crate that bitbake's crate fetcher cannot get"

if [[ $* == --check ]]; then
    diff -U0 "$list" - <<<"$wanted" || fail "$list is out of step with Cargo.lock. Run: yocto/update-crates.sh"
else
    printf '%s\n' "$wanted" >"$list"
fi
