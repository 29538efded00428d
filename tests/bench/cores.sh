#!/bin/bash
# Voice fan-out from 1 to 100 on the null port, with two fast-path cores against one. Nothing else needs a CPU.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

((cpu != load_cpu)) || fail "this needs two CPUs"

# Usage: on_cores CORES SUBJECT
on_cores() {
    ip netns exec "$near" "$talkgate" bench fanout --port null --listeners 100 --cores "$1" --seconds "$duration" \
        --json >"$work/sent.json"
    # What waits between the cores at the first reading of the counters is sent before the second.
    [[ $(sent '.tx_failed == 0 and .tx_packets > 0 and .tx_packets - 100 * .rx_packets <= 1000000') == true ]] ||
        fail "the null port refused frames, or was sent more than 100 for each one received"
    sample fanout-cores "$2" "$(sent '.tx_pps | round')" packets/s
    # The talkers never pause, so a core that loses its CPU for long misses what the other relays.
    sample fanout-cores-lost "$2" "$(sent '[100 - .tx_packets / .rx_packets, 0] | max')" %
}

compare() {
    on_cores 2 two-cores
    on_cores 1 one-core
}

each_round compare
