#!/bin/bash
# What an idle gateway costs, and how long a packet waits for it to wake: on a port that can wake it (af_packet),
# and on one that is polled as a NIC is (AF_XDP).
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

need ping iputils-ping
# Far longer than the driver takes to reach its longest sleep.
gap=0.019 rate=53

# The daemon has no calls. A ping goes in by the port, through the tap and out again, so it bounds the added delay.
without_calls() {
    local before began
    ip -n "$far" address add "$handsets/24" dev "$far"
    "${as_load[@]}" ping -qc 1 -w 5 "$gateway" >/dev/null || fail "the gateway does not answer a ping"
    before=$(cpu_time) began=$(date +%s%N)
    "${as_load[@]}" ping -i "$gap" -c $((rate * duration)) "$gateway" >"$work/pings"
    sample idle-cpu "$1" "$(jq -n "100 * $(($(cpu_time) - before)) / $(($(date +%s%N) - began))")" %
    ip -n "$far" address flush dev "$far"
    grep -q ' 0% packet loss' "$work/pings" || fail "the gateway lost a ping"
    sample idle-delay "$1" "$(sed -n 's/.* time=\([0-9.]*\) ms/\1/p' "$work/pings" |
        jq -s 'sort | .[(length * 0.99 | ceil) - 1]')" ms
}

# A call is up, and its voice packets are so far apart that each finds the gateway asleep.
in_a_quiet_call() {
    hold_calls
    talk "$far_port" --rate "$rate"
    stop
    (($(sent .voice_lost) == 0)) || fail "the gateway lost voice"
    sample quiet-call-delay "$1" "$(sent '.delay_p99_us / 1000')" ms
}

round() {
    local port
    for port in af_packet af_xdp; do
        put_on_veth "$port" 1 1
        start_daemon
        without_calls "talkgate-$port"
        in_a_quiet_call "talkgate-$port"
    done
}

make_veth
each_round round
