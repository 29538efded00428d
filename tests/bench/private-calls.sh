#!/bin/bash
# Private calls set up and released per CPU-second: by the socket driver, by Kamailio as a bare stateful proxy, and by
# Kamailio with dialogs and rtpengine. SIPp plays the same two scenarios through each. RATE sets the calls a second (1000).
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"
needs sipp sip-tester
needs kamailio kamailio
needs rtpengine rtpengine-daemon

rate=${RATE:-1000} pairs=100
[[ $rate =~ ^[1-9][0-9]*$ ]] || fail "RATE must be a whole number"
calls=$((rate * duration)) callers=127.0.0.2 callees=127.0.0.3

# The end-to-end tests' scenarios, for many users, without their pauses and without the checks that no proxy passes.
# They follow a route if a proxy records one.
for scenario in register publish-settings private-call answer-private-call; do
    sed -e '/<action>/,/<\/action>/d; /<pause/d; /<Reference/d' \
        -e 's/\[user]/[field0]/g; s/\[peer]/[field1]/; s/\[authentication]/[field2]/; s/tag=\[pid]/&-[call_number]/' \
        -e 's/^ *\[last_Via:]/&\n[last_Record-Route:]/; s/^ *\(ACK\|BYE\) \[next_url].*/&\n[routes]/' \
        "$here/../e2e/sipp/$scenario.xml" >"$work/$scenario.xml"
done

# Lists users from this number on, each with the one whom it calls.
users_from() {
    echo SEQUENTIAL
    for ((user = $1; user < $1 + pairs; user++)); do
        echo "user$user;user$((user + pairs));[authentication username=user$user password=bench]"
    done
}
users_from 0 >"$work/$callers.csv"
users_from "$pairs" >"$work/$callees.csv"

# Plays a scenario from a host so many times. SIPp fails unless each reaches its end.
play() {
    local scenario=$1 host=$2 count=$3
    exec sipp 127.0.0.1:5060 -sf "$work/$scenario.xml" -inf "$work/$host.csv" -i "$host" -p 5060 -mi "$host" \
        -ci "$host" -m "$count" -r "$rate" -l "${at_once:-$pairs}" -buff_size 4000000 -auth_uri bench.example \
        -key domain bench.example -key mode Manual -nostdin -timeout $((10 * duration + 10)) -timeout_error \
        &>"$work/$scenario.log"
}

is_bound() { [[ -n $(ss -Hlun src "$1") ]]; }

await_port() { eventually is_bound "$1" || fail "nothing listens on $1"; }

# Measures this subject, whose threads are the other arguments.
measure() {
    local subject=$1 answering before
    shift
    play answer-private-call "$callees" "$calls" &
    answering=$!
    await_port "$callees:5060"
    before=$(cpu_of "$@")
    (play private-call "$callers" "$calls") || fail "calls through $subject failed"
    wait "$answering" || fail "calls from $subject failed"
    # What a subject puts off for a moment, such as writing records, is part of the calls.
    sleep 0.5
    sample private-calls "$subject" $((calls * 1000000000 / ($(cpu_of "$@") - before))) calls/CPU-s
}

through_talkgate() {
    local host scenario
    start_gateway --address 127.0.0.1 --users $((2 * pairs))
    for host in "$callers" "$callees"; do
        for scenario in register publish-settings; do
            (play "$scenario" "$host" "$pairs") || fail "SIPp's $scenario failed"
        done
    done
    measure talkgate /proc/"$gateway"/task/*
    status | jq -e '.calls + .legs + .refusals == 0' >/dev/null || fail "calls were refused or left behind"
    stop "$gateway"
}

# Usage: start_kamailio OPTION...   Sets `proxy` to its ID, and `workers` to the /proc entries of all its processes.
start_kamailio() {
    kamailio -DD -E -f "$here/kamailio.cfg" -m 512 -Y "$work" -w "$work" "$@" &>"$work/kamailio.log" &
    proxy=$!
    await_port 127.0.0.1:5060
    # Its workers start after its socket does.
    sleep 0.5
    mapfile -t workers < <({ echo "$proxy" && pgrep -P "$proxy"; } | sed 's|^|/proc/|')
}

through_kamailio() {
    start_kamailio
    measure kamailio "${workers[@]}"
    stop "$proxy"
}

# rtpengine frees a call's ports when it ends, as Talkgate does, so that this is in the sample.
through_kamailio_and_rtpengine() {
    # This pair may not keep up. With fewer calls at once it then slows SIPp down, and pays for no retransmission.
    local relay at_once=20
    prlimit --nofile=16384 rtpengine --config-file=none --foreground --log-stderr --table=-1 --interface=127.0.0.1 \
        --listen-ng=127.0.0.1:2223 --num-threads=1 --port-min=20000 --port-max=39999 --delete-delay=0 --log-level=3 \
        &>"$work/rtpengine.log" &
    relay=$!
    await_port 127.0.0.1:2223
    start_kamailio -A WITH_MEDIA
    measure kamailio-rtpengine "${workers[@]}" "/proc/$relay"/task/*
    ! grep -m 1 ERROR "$work/kamailio.log" >&2 || fail "Kamailio did not relay every call's media"
    stop "$proxy"
    stop "$relay"
}

compare() {
    through_talkgate
    through_kamailio
    through_kamailio_and_rtpengine
}

each_round compare
