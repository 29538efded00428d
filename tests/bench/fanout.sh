#!/bin/bash
# Compares the gateway's voice fan-out with dpdk-testpmd's bare forwarding, both on one core and DPDK's null port
# with 116-byte frames. The two take turns, so that a change in the machine's speed falls on both.
#
# Usage: tests/bench/fanout.sh [ROUNDS [SECONDS [LISTENERS]]]
# TALKGATE names the binary (target/release/talkgate) and CPU the core (the last one allowed).
set -euo pipefail
export LC_ALL=C

rounds=${1:-5} seconds=${2:-3} listeners=${3:-100}
talkgate=${TALKGATE:-$(dirname "$0")/../../target/release/talkgate}
cpu=${CPU:-$(sed -n 's/^Cpus_allowed_list:.*[^0-9]//p' /proc/self/status)}

fail() {
    echo "fanout.sh: $1" >&2
    exit 1
}

for number in "$rounds" "$seconds" "$listeners"; do
    [[ $number =~ ^[1-9][0-9]*$ ]] || fail "usage: fanout.sh [ROUNDS [SECONDS [LISTENERS]]], each a whole number"
done
[[ -x $talkgate ]] || fail "$talkgate is missing: run cargo build --release"
command -v dpdk-testpmd >/dev/null || fail "dpdk-testpmd is missing: install dpdk-dev"

gateway_pps() {
    taskset -c "$cpu" "$talkgate" bench fanout --port null --listeners "$listeners" --seconds "$seconds" --json |
        sed -n 's/.*"tx_pps": *\([0-9]*\).*/\1/p'
}

# testpmd prints a rate each second. The first is zero and the second includes its start, so both are left out.
testpmd_pps() {
    {
        timeout --signal=INT $((seconds + 3)) dpdk-testpmd --no-pci --no-huge -m 512 --no-shconf --no-telemetry \
            --lcores "0@$cpu,1@$cpu" --vdev net_null0,size=116 -- --total-num-mbufs=16384 --no-mlockall \
            --no-flush-rx --port-topology=loop --forward-mode=mac --stats-period 1 2>/dev/null || true
    } | awk '/Tx-pps:/ && ++seen > 2 { sum += $2; count++ } END { if (count) printf "%d\n", sum / count }'
}

# Prints the median, lowest and highest of its arguments, in millions.
summary() {
    printf '%s\n' "$@" | sort -n |
        awk '{ v[NR] = $1 / 1e6 } END { print (v[int((NR + 1) / 2)] + v[int(NR / 2) + 1]) / 2, v[1], v[NR] }'
}

ours=() theirs=()
for ((round = 1; round <= rounds; round++)); do
    ours+=("$(gateway_pps)")
    theirs+=("$(testpmd_pps)")
    [[ ${ours[-1]} -gt 0 ]] || fail "talkgate reported no tx_pps"
    [[ ${theirs[-1]} -gt 0 ]] || fail "dpdk-testpmd reported no Tx-pps"
    echo "round $round: talkgate ${ours[-1]} pps, testpmd ${theirs[-1]} pps"
done

read -r our_median our_low our_high < <(summary "${ours[@]}")
read -r their_median their_low their_high < <(summary "${theirs[@]}")
echo "CPU $cpu:$(sed -n '/^model name/{s/[^:]*://p;q}' /proc/cpuinfo), $listeners listeners, $rounds rounds of $seconds s"
printf '%-9s median %6.2f Mpps, from %.2f to %.2f\n' talkgate "$our_median" "$our_low" "$our_high" \
    testpmd "$their_median" "$their_low" "$their_high"
awk -v ours="$our_median" -v theirs="$their_median" 'BEGIN { printf "ratio     %.0f%%\n", 100 * ours / theirs }'
