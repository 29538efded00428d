#!/bin/bash
# Measures how soon real daemons in network namespaces meet, part and take over, and what an idle link carries.
# It runs the end-to-end tests of the fleet one at a time, and needs what they need: root or user namespaces.
#
# Usage: scripts/fleet-figures.sh [ROUNDS]
# TALKGATE names the binary to measure. Without it, a release build is made.
set -euo pipefail
export LC_ALL=C
cd "$(dirname "$0")/.."

rounds=${1:-3}
[[ $rounds =~ ^[1-9][0-9]*$ ]] || { echo "usage: fleet-figures.sh [ROUNDS]" >&2 && exit 1; }
if [[ -z ${TALKGATE:-} ]]; then
    cargo build --locked --release
    TALKGATE=$(realpath "${CARGO_TARGET_DIR:-target}/release/talkgate")
fi
FLEET_FIGURES=$(mktemp)
trap 'rm -f "$FLEET_FIGURES"' EXIT
export TALKGATE FLEET_FIGURES

for ((round = 0; round < rounds; round++)); do
    cargo test --locked -q -p talkgate-tests --test e2e -- fleet:: --test-threads 1 >&2
done
[[ -s $FLEET_FIGURES ]] || { echo "fleet-figures.sh: the tests were skipped, so nothing was measured" >&2 && exit 1; }

printf '%-56s %8s %8s %8s %8s\n' MEASURE SAMPLES LEAST MEDIAN MOST
sort -t $'\t' -k1,1 -k2,2g "$FLEET_FIGURES" | awk -F '\t' '
    function show() { printf "%-56s %8d %8.2f %8.2f %8.2f %s\n", what, n, all[1], all[int(n / 2) + 1], all[n], unit }
    $1 != what { if (n) show(); what = $1; unit = $3; n = 0 }
    { all[++n] = $2 }
    END { show() }'
