#!/bin/bash
# The daemon's resident memory on the DPDK driver, with 1,000 users in 100 calls and with ten times that.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

# In kB. DPDK's heap, which holds its pools, and memif's rings are left out. Its libraries are counted.
resident() {
    awk '/^[0-9a-f]+-/ { is_pool = /memfd:(nohuge|memif)/ } /^Rss:/ && !is_pool { sum += $2 } END { print sum }' \
        "/proc/$gateway/smaps"
}

# Sets `peak` to the most megabytes seen while `talkgate bench` runs for this many users with these arguments.
measure() {
    local users=$1 most=0 now handsets
    shift
    start_on_memif --users "$users"
    across_memif "$@" --users "$users" &
    handsets=$!
    while kill -0 "$handsets" 2>/dev/null; do
        sleep 0.2
        now=$(resident)
        most=$((now > most ? now : most))
    done
    wait "$handsets"
    stop "$gateway"
    peak=$(jq -n "$most * 1024 / 1e5 | round / 10")
}

for ((round = 1; round <= rounds; round++)); do
    say "round $round of $rounds"
    measure 1000 handsets --seconds "$duration"
    sample memory talkgate "$peak" MB
done

# One thread cannot listen for 9,000 handsets, so growth is measured on calls whose talkers are silent.
say "ten times as many"
measure 1000 hold --leave
small=$peak
measure 10000 hold --leave
sample memory-tenfold talkgate "$peak" MB
sample memory-growth talkgate "$(jq -n "$peak / $small * 100 | round / 100")" x
