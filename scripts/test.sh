#!/bin/bash
# Runs every test in the workspace, and ends by listing what was skipped, which cargo counts as passed.
# Arguments go to the test harness.
set -euo pipefail
cd "$(dirname "$0")/.."

log=$(mktemp)
trap 'rm -f "$log"' EXIT

status=0
cargo test --locked --workspace --no-fail-fast -- --nocapture "$@" 2>&1 | tee "$log" || status=$?

echo
# Last, because a log is often read from its end.
if ((status)); then
    grep -a -A2 'panicked at ' "$log" | cut -c1-300 | tail -n 15 || true
fi
awk '/^test result: / { passed += $4; failed += $6 } END { printf "%d passed, %d failed\n", passed, failed }' "$log"
if skipped=$(grep -ao 'skipped: .*' "$log" | sort | uniq -c); then
    printf 'NOT EVERYTHING WAS TESTED. These count as passed:\n%s\n' "$skipped"
fi
exit "$status"
