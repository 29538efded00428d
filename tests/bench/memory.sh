#!/bin/bash
# The daemon's resident memory on the DPDK driver, with 1,000 users in 100 calls.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

# DPDK loads every driver in its folder. This script sees only those of the appliance there, and memif.
hide_other_drivers() {
    local folder driver
    folder=$(echo "$(pkg-config --variable=libdir libdpdk)"/dpdk/pmds-*)
    [[ -d $folder ]] || fail "DPDK's drivers are not where Debian has them"
    mkdir "$work/drivers"
    for driver in $(grep -oE 'librte-(net|bus|mempool)-[^ ]+' "$here/../../board/image/packages" |
        sed -E 's/-?[0-9]{2}$//; s/-/_/g') librte_net_memif; do
        cp -a "$folder/$driver".so* "$work/drivers"
    done
    # A package brings the drivers that it links to.
    for driver in $(ldd "$talkgate" "$work/drivers"/*.so | grep -oE 'librte_[a-z0-9_]+' | sort -u); do
        [[ ! -e $folder/$driver.so ]] || cp -an "$folder/$driver".so* "$work/drivers"
    done
    mount --bind "$work/drivers" "$folder"
}

# Prints the kB outside DPDK's heap and memif's rings, and then the kB in those. Every library is counted.
resident() {
    awk '/^[0-9a-f]+-/ { is_pool = /memfd:(nohuge|memif)/ } /^Rss:/ { sum[is_pool] += $2 }
        END { print sum[0], sum[1] }' "/proc/$gateway/smaps"
}

megabytes() { jq -n "$1 * 1024 / 1e5 | round / 10"; }

measure() {
    local most=0 most_in_pools=0 now in_pools handsets
    start_on memif --users 1000
    across memif handsets --users 1000 --seconds "$duration" &
    handsets=$!
    while kill -0 "$handsets" 2>/dev/null; do
        sleep 0.2
        read -r now in_pools < <(resident)
        most=$((now > most ? now : most)) most_in_pools=$((in_pools > most_in_pools ? in_pools : most_in_pools))
    done
    wait "$handsets"
    stop "$gateway"
    sample memory talkgate "$(megabytes "$most")" MB
    sample memory-of-packet-buffers talkgate "$(megabytes "$most_in_pools")" MB
}

hide_other_drivers
each_round measure
