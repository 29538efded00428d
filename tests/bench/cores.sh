#!/bin/bash
# Voice fan-out from 1 to 100 on the null port, with two fast-path cores against one. Nothing else needs a CPU.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

((cpu != load_cpu)) || fail "this needs two CPUs"

# Usage: on_cores MEASURE SUBJECT OPTION...
on_cores() {
    ip netns exec "$near" "$talkgate" bench fanout --port null --listeners 100 --seconds "$duration" --json "${@:3}" \
        >"$work/sent.json"
    # What waits between the cores at one reading of the counters is sent after it.
    [[ $(sent '.tx_failed == 0 and .rx_packets > 0 and .tx_packets - 100 * .rx_packets <= 1000000') == true ]] ||
        fail "the null port refused frames, or was sent more than 100 for each one received"
    [[ $(sent '100 * (.rx_packets - .lost_between_cores) - .tx_packets <= 1000000') == true ]] ||
        fail "frames were lost that no counter shows"
    sample "$1" "$2" "$(sent '.tx_pps | round')" packets/s
    [[ $2 == one-core ]] || sample "$1-lost" "$2" "$(sent '.lost_between_cores')" packets
}

# In step, the cores are offered what the slower can take. Flat out, they are offered more than they can take.
compare() {
    on_cores fanout-cores two-cores --cores 2 --in-step
    on_cores fanout-cores one-core
    on_cores fanout-cores-flat-out two-cores --cores 2
}

each_round compare
