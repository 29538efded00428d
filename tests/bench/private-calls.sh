#!/bin/bash
# Private calls set up and released per CPU-second, by the socket driver and by Kamailio as a stateful proxy. SIPp
# plays the same two scenarios through both. RATE sets the calls a second (1000).
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"
needs sipp sip-tester
needs kamailio kamailio

rate=${RATE:-1000} pairs=100
[[ $rate =~ ^[1-9][0-9]*$ ]] || fail "RATE must be a whole number"
calls=$((rate * duration)) callers=127.0.0.2 callees=127.0.0.3

# The end-to-end tests' scenarios, for many users, without their pauses and without the checks that no proxy passes.
for scenario in register publish-settings private-call answer-private-call; do
    sed -e '/<action>/,/<\/action>/d; /<pause/d; /<Reference/d' \
        -e 's/\[user]/[field0]/g; s/\[peer]/[field1]/; s/\[authentication]/[field2]/; s/tag=\[pid]/&-[call_number]/' \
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
        -ci "$host" -m "$count" -r "$rate" -l "$pairs" -buff_size 4000000 -auth_uri bench.example \
        -key domain bench.example -key mode Manual -nostdin -timeout $((10 * duration + 10)) -timeout_error \
        &>"$work/$scenario.log"
}

await_port() {
    for _ in {1..200}; do
        [[ -n $(ss -Hlun src "$1:5060") ]] && return
        sleep 0.05
    done
    fail "nothing listens on $1:5060"
}

# Measures this subject, whose threads are the other arguments.
measure() {
    local subject=$1 answering before
    shift
    play answer-private-call "$callees" "$calls" &
    answering=$!
    await_port "$callees"
    before=$(cpu_of "$@")
    (play private-call "$callers" "$calls") || fail "calls through $subject failed"
    wait "$answering" || fail "calls from $subject failed"
    sample private-calls "$subject" $((calls * 1000000000 / ($(cpu_of "$@") - before))) calls/CPU-s
}

for ((round = 1; round <= rounds; round++)); do
    say "round $round of $rounds"
    start_gateway --address 127.0.0.1 --users $((2 * pairs))
    for host in "$callers" "$callees"; do
        for scenario in register publish-settings; do
            (play "$scenario" "$host" "$pairs") || fail "SIPp's $scenario failed"
        done
    done
    measure talkgate /proc/"$gateway"/task/*
    status | jq -e '.calls + .legs + .refusals == 0' >/dev/null || fail "calls were refused or left behind"
    stop "$gateway"

    kamailio -DD -E -f "$here/kamailio.cfg" -m 512 -Y "$work" -w "$work" &>"$work/kamailio.log" &
    proxy=$!
    await_port 127.0.0.1
    # Its workers start after its socket does.
    sleep 0.5
    read -ra workers < <(pgrep -d ' ' -P "$proxy")
    measure kamailio "/proc/$proxy" "${workers[@]/#//proc/}"
    stop "$proxy"
done
