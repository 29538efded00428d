#!/bin/bash
# Voice delivered per CPU-second on a veth: 10 calls of 1 to 100, on DPDK ports against the socket driver.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

round() {
    local port
    for port in af_packet af_xdp socket; do
        put_on_veth "$port" 10 100
        start_daemon
        hold_calls
        sample_voice_cost veth-group "talkgate-$port"
    done
}

make_veth
each_round round
