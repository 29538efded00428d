#!/bin/bash
# From a press to its Floor Granted, with 1,000 legs in 100 talking calls: on a quiet machine, and with a busy process
# on each core. PORT is af_packet, which wakes the gateway as a NIC's interrupt does, or memif, which it must poll.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

port=${PORT:-af_packet}

measure() {
    start_on "$port" --users 1000
    time_presses "$1" "$port" 800 --users 1000 --turn 0.125
    stop "$gateway"
}

compare() {
    local range core busy=()
    measure floor-quiet
    for range in ${cpus//,/ }; do
        for core in $(seq "${range%-*}" "${range#*-}"); do
            taskset -c "$core" sh -c 'while :; do :; done' &
            busy+=($!)
        done
    done
    measure floor-busy
    kill "${busy[@]}"
}

each_round compare
