#!/bin/bash
# From a press to its Floor Granted with 1,000 legs in 100 talking calls: alone, and then with every call recorded and
# 20 consoles, each of which follows the event stream and listens to two of the calls.
# shellcheck source=tests/bench/console.bash
source "$(dirname "$0")/console.bash"

consoles=20

add_consoles() {
    awk -v count=$consoles '
        /^id = "sip:group/ { group = $3; gsub(/[^0-9]/, "", group) }
        /^members/ && group + 0 < 2 * count { sub(/\]$/, ",\"sip:console" int(group / 2) "@bench.example\"]") }
        { print }
        END {
            print "\n[web]\nport = 8443\n\n[recording]\ngroups = [\"*\"]"
            for (number = 0; number < count; number++) {
                print "\n[[user]]\nid = \"sip:console" number "@bench.example\""
                print "password = \"bench\"\nallow = [\"console-watch\"]"
            }
        }'
}

measure() { time_presses "$1" af_packet 800 --users 1000 --turn 0.125; }

compare() {
    local input node
    start_on af_packet --users 1000
    measure console-floor-without
    stop "$gateway"

    edit_site=add_consoles start_on af_packet --users 1000
    eventually grep -qs 'serving https://' "$work/gateway.log" || fail "the gateway does not serve HTTPS"
    : >"$work/consoles.log"
    exec {input}> >(node "$work/consoles.mjs" https://198.18.0.1:8443 "$work/state/authority.pem" bench $consoles \
        >"$work/consoles.json" 2>"$work/consoles.log")
    node=$!
    eventually grep -qs ^listening "$work/consoles.log" || fail "the consoles did not start: $(<"$work/consoles.log")"
    measure console-floor
    exec {input}>&-
    wait "$node" || fail "the consoles failed: $(<"$work/consoles.log")"
    # Each of a call's frames has nine listeners among the handsets, and a console listens to a fiftieth of the calls.
    reported console-floor-heard least-console "100 * $(jq .frames "$work/consoles.json") / (.voice_expected / 9 / 50)" %
    sample console-floor-warned talkgate "$(jq .warned "$work/consoles.json")" consoles
    sample console-floor-events least-console "$(jq .event_bytes "$work/consoles.json")" bytes
    sample console-floor-recorded talkgate "$(status | jq .recording.bursts)" bursts
    sample console-floor-alarms talkgate "$(status | jq '[.alarms[] | select(.kind == "recording")] | length')" alarms
    stop "$gateway"
}

bundle consoles
each_round compare
