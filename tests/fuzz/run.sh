#!/bin/bash
# Builds the fuzz targets and runs each in turn. It installs cargo-fuzz if that is missing.
#
# Usage: [SECONDS_EACH=600] tests/fuzz/run.sh [sip|bodies|protected_xml|media|srtp|dns|frames|core|xcap|tokens|sign_in|mikey|site|short_messages]...
# An input that fails is left in tests/fuzz/findings/TARGET, where `cargo test` replays it.
set -euo pipefail
cd "$(dirname "$0")/../.."

fail() {
    echo "run.sh: $1" >&2
    exit 2
}

seconds=${SECONDS_EACH:-600}
[[ $seconds =~ ^[1-9][0-9]*$ ]] || fail "SECONDS_EACH must be a whole number above 0"
(($#)) || set -- sip bodies protected_xml media srtp dns frames core xcap tokens sign_in mikey site short_messages
for target; do
    [[ -f tests/fuzz/targets/$target.rs ]] || fail "there is no target called $target"
done

cargo fuzz --version &>/dev/null || cargo install --locked cargo-fuzz
out=$(realpath -m "${CARGO_TARGET_DIR:-target}/fuzz")
host=$(rustc -vV | sed -n 's/^host: //p')
# The same versions of the dependencies as the product has.
cp Cargo.lock tests/fuzz/Cargo.lock
# The sanitizers need a nightly compiler, and the code that these targets reach has no `unsafe` of ours.
cargo fuzz build --fuzz-dir tests/fuzz --target-dir "$out" --target "$host" \
    --sanitizer none --debug-assertions --codegen-units 16

# Each input starts from new tables. Fresh pages spare clearing the parts that it never touches.
export MALLOC_MMAP_THRESHOLD_=131072
status=0
for target; do
    corpus=$out/corpus/$target findings=tests/fuzz/findings/$target log=$out/$target.log
    mkdir -p "$corpus" "$findings"
    [[ $target != sign_in ]] || cp tests/fuzz/seeds/sign-in.query "$corpus/seed"
    [[ $target != mikey ]] || cp tests/fuzz/seeds/{upload.mikey,key-server.xml} "$corpus"
    [[ $target != site ]] || cp tests/fuzz/seeds/site.toml "$corpus/seed"
    [[ $target != dns ]] || printf '\0\1\1\0\0\1\0\0\0\0\0\0\2e7\7example\0\0\34\0\1' >"$corpus/seed"
    echo "$target: running for $seconds s, with its log in $log"
    if FUZZ_CORPUS=$corpus "$out/$host/release/$target" "$corpus" "$findings" -artifact_prefix="$findings/" \
        -dict=tests/fuzz/words.dict -max_total_time="$seconds" -max_len=8192 -len_control=0 -timeout=60 \
        -report_slow_units=60 -rss_limit_mb=1024 -close_fd_mask=1 &>"$log"; then
        sed -n "s/^#\([0-9]*\).DONE *cov: \([0-9]*\).*/$target: clean after \1 runs, which reached \2 edges/p" "$log"
    else
        tail -n 20 "$log"
        echo "$target: FAILED"
        status=1
    fi
done
exit "$status"
