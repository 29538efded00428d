#!/bin/bash
# Voice fan-out from 1 to 100 on one core, against testpmd: on the null port, and on memif to a second process.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

null=net_null0,size=116
memif=socket=$work/memif,socket-abstract=no

on_null() {
    "${as_subject[@]}" "$talkgate" bench fanout --port null --listeners 100 --seconds "$duration" --json >"$work/sent.json"
    # Each of the two readings of the counters may fall inside a burst.
    [[ $(sent '.tx_failed == 0 and (.tx_packets - 100 * .rx_packets | fabs) <= 20000') == true ]] ||
        fail "the null port was not sent 100 frames for each one received"
    sample fanout-null talkgate "$(sent '.tx_pps | round')" packets/s
    sample_testpmd fanout-null "$null"
}

# A memif server can crash when its client leaves, so its end is not checked.
end_memif() {
    kill -KILL "$subject" 2>/dev/null || true
    wait "$subject" 2>/dev/null || true
    rm -f "$work/memif"
}

# Usage: receive OPTION...   It sends a talker's packet for every 100 frames that it receives.
receive() {
    talk "net_memif0,role=client,rsize=12,$memif" --window 3200 "$@"
    end_memif
}

start_relay() { start relaying "$talkgate" bench relay -c "$work/site.toml" --calls "$work/calls.json" --seconds 3600; }

# The receiver does the same for both: it only counts. testpmd takes its frames from a null port, so that nothing else
# limits it.
on_memif() {
    start_relay
    receive --unchecked
    sample fanout-memif talkgate "$(sent '.rx_pps | round')" packets/s
    sample_loss fanout-memif-lost talkgate

    start_testpmd paired "net_memif0,role=server,$memif" "$null"
    receive --unchecked --gateway-mac 02:00:00:00:00:01
    sample fanout-memif testpmd "$(sent '.rx_pps | round')" packets/s
}

write_site 1 100 "net_memif0,role=server,$memif"
write_calls 1 100
each_round on_null
each_round on_memif

# Shows that what was only counted is voice.
start_relay
receive
sample fanout-memif-checked talkgate "$(sent '.voice_heard / .seconds | round')" packets/s
