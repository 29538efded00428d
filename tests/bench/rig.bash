# What the packet benchmarks share: settings, namespaces, the gateway, the generator and the clocks.
# shellcheck shell=bash
# shellcheck source=tests/bench/common.bash
source "$(dirname "${BASH_SOURCE[0]}")/common.bash"

# From the range for benchmarks (RFC 2544). The namespaces and the veth's ends share their names.
gateway=198.18.0.1 handsets=198.18.0.2 stranger=198.18.0.3
near=tg$$g far=tg$$h
eal=(--no-pci --no-huge -m 256 --no-shconf)

work=$(mktemp -d) namespaces=()
clean_up() {
    local job namespace
    for job in $(jobs -p); do kill -KILL "$job" 2>/dev/null || true; done
    wait 2>/dev/null
    for namespace in "${namespaces[@]}"; do ip netns delete "$namespace" || true; done
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' INT TERM HUP

add_namespace() {
    ip netns add "$1"
    namespaces+=("$1")
    ip -n "$1" link set lo up
}

add_namespace "$near"
add_namespace "$far"
as_subject=(ip netns exec "$near" taskset -c "$cpu")
as_load=(ip netns exec "$far" taskset -c "$load_cpu")

# Usage: await COUNT TEXT   Waits until the subject has printed TEXT on as many lines.
await() {
    local tries
    for ((tries = 0; tries < 200 + 10 * duration; tries++)); do
        (($(grep -c "$2" "$work/subject.log") < $1)) || return 0
        kill -0 "$subject" 2>/dev/null || break
        sleep 0.1
    done
    fail "the subject did not print \"$2\": $(tail -n 3 "$work/subject.log")"
}

# Usage: start TEXT COMMAND...   Runs the subject, which prints TEXT when it is ready.
start() {
    : >"$work/subject.log"
    "${as_subject[@]}" "${@:2}" >>"$work/subject.log" 2>&1 &
    subject=$!
    await 1 "$1"
}

stop() {
    kill "$subject" 2>/dev/null || fail "the subject ended early: $(tail -n 3 "$work/subject.log")"
    wait "$subject" 2>/dev/null || true
}

# Usage: write_site CALLS LISTENERS [VDEV]   With no port, the site has the socket driver.
write_site() {
    roster=(--users $(($1 * ($2 + 1))) --members $(($2 + 1)))
    "$talkgate" bench site --address "$gateway" "${roster[@]}" ${3:+-- "${eal[@]}" --vdev "$3"} |
        sed 's/^\[gateway\]/&\nstate_dir = "state"\ncontrol_socket = "control"/'
} >"$work/site.toml"

# Usage: write_calls CALLS LISTENERS [PORTS]   PORTS is a JSON list of the gateway's audio port for each leg.
write_calls() {
    jq -n --argjson calls "$1" --argjson listeners "$2" --argjson ports "${3:-[]}" \
        --arg gateway "$gateway" --arg handsets "$handsets" '
        def ends($offset): {
            handset: "\($handsets):\(10000 + 4 * . + $offset)",
            gateway: "\($gateway):\(($ports[.] // 20000 + 4 * .) + $offset)" };
        def leg: { user: "user\(.)", sip: "\($handsets):5060", audio: ends(0), floor: ends(2), payload_type: 97,
            octet_aligned: true, audio_ssrc: (. + 1), floor_ssrc: (. + 1) };
        { gateway: "\($gateway):5060", domain: "bench.example", calls: [range($calls) * ($listeners + 1) |
            { group: "group\(.)", talker: leg, listeners: [. + 1 + range($listeners) | leg] }] }'
} >"$work/calls.json"

start_daemon() {
    rm -rf "$work/state"
    start serving "$talkgate" run -c "$work/site.toml"
}

# Soft handsets set up the site's calls and take their floors, and then leave the link to the generator.
hold_calls() {
    ip -n "$far" address add "$handsets/24" dev "$far"
    "${as_load[@]}" "$talkgate" bench hold --gateway "$gateway:5060" --from "$handsets" "${roster[@]}" --leave \
        >"$work/calls.json" 2>"$work/hold.log" || fail "$(tail -n 1 "$work/hold.log")"
    ip -n "$far" address flush dev "$far"
}

# Usage: talk VDEV OPTION...   Sends the calls' voice, and fails unless what comes back is right.
talk() {
    "${as_load[@]}" "$talkgate" bench send --gateway "$gateway" --from "$stranger" --calls "$work/calls.json" \
        --mix voice --seconds "$duration" --json "${@:2}" -- "${eal[@]}" --vdev "$1" \
        >"$work/sent.json" 2>"$work/sent.log" || fail "$(tail -n 1 "$work/sent.log")"
    [[ $(sent .voice_disordered) == 0 ]] || fail "voice was repeated or out of order"
}

# Usage: sent JQ-EXPRESSION   Reads the last report of `talk`.
sent() {
    jq "$1" "$work/sent.json"
}

# Usage: sample_loss MEASURE SUBJECT
sample_loss() {
    (($(sent .voice_heard) > 0)) || fail "$2 delivered no voice"
    sample "$1" "$2" "$(sent '100 * .voice_lost / (.voice_lost + .voice_heard)')" %
}

# testpmd forwards on the subject's core, and prints its rate each second.
# Usage: start_testpmd TOPOLOGY VDEV...
start_testpmd() {
    local device devices=()
    needs dpdk-testpmd dpdk-dev
    for device in "${@:2}"; do devices+=(--vdev "$device"); done
    start 'packet forwarding' stdbuf -oL dpdk-testpmd --no-pci --no-huge -m 512 --no-shconf --no-telemetry \
        --lcores "0@$cpu,1@$cpu" "${devices[@]}" -- --total-num-mbufs=16384 --no-mlockall --no-flush-rx \
        --disable-link-check --port-topology="$1" --forward-mode=mac --stats-period 1
}

# Usage: sample_testpmd MEASURE VDEV   Its first rate is zero, so that one is left out.
sample_testpmd() {
    local rate
    start_testpmd loop "$2"
    await $((duration + 1)) Tx-pps
    stop
    rate=$(awk '/Tx-pps:/ && seen++ { sum += $2 } END { if (sum) printf "%d", sum / (seen - 1) }' "$work/subject.log")
    sample "$1" testpmd "$rate" packets/s
}

# A veth receives in the sender's softirq, which would charge the gateway's receive path to the load. With a NAPI
# thread it runs on the subject's core, as under a NIC, and its time can be read. That takes GRO here and no TSO there.
make_veth() {
    needs ethtool ethtool
    ip -n "$near" link add "$near" type veth peer name "$far" netns "$far"
    ip -n "$near" link set "$near" up
    ip -n "$far" link set "$far" up
    "${as_load[@]}" ethtool -K "$far" tso off >/dev/null
    "${as_subject[@]}" ethtool -K "$near" gro on >/dev/null
    echo 1 | "${as_subject[@]}" tee "/sys/class/net/$near/threaded" >/dev/null
    napi=$(pgrep "^napi/$near") || fail "this kernel has no threaded NAPI, which came with Linux 5.12"
    taskset -pc "$cpu" "$napi" >/dev/null
    # Like a softirq, it runs ahead of any process, a real-time gateway included.
    chrt --fifo -p 50 "$napi"
    far_port=net_af_packet0,iface=$far,framecnt=8192
}

# Usage: put_on_veth socket|af_packet|af_xdp CALLS LISTENERS   Gives the gateway's address to the kernel or to DPDK.
put_on_veth() {
    ip -n "$near" address flush dev "$near"
    # A DPDK gateway that is killed leaves this on.
    "${as_subject[@]}" sysctl -qw "net.ipv4.conf.$near.rp_filter=0"
    if [[ $1 == socket ]]; then
        ip -n "$near" address add "$gateway/24" dev "$near"
        write_site "$2" "$3"
    else
        write_site "$2" "$3" "net_${1}0,iface=$near"
    fi
}

# The nanoseconds that the subject's threads and the NAPI thread have run, softirqs included.
cpu_time() { cpu_of "/proc/$subject"/task/* "/proc/$napi"; }

frames_received() {
    awk -v name="$near:" '$1 == name { print $3 }' "/proc/$subject/net/dev"
}

# Usage: sample_voice_cost MEASURE SUBJECT   Each talker sends 50 packets a second to the running subject.
# The clocks are read while the voice flows, which leaves out the generator's start and end.
sample_voice_cost() {
    local rate quiet talker before began share
    rate=$(jq '50 * (.calls | length)' "$work/calls.json") quiet=$(frames_received)
    duration=$duration.6 talk "$far_port" --rate "$rate" &
    talker=$!
    while (($(frames_received) < quiet + rate / 10)) && kill -0 "$talker" 2>/dev/null; do sleep 0.05; done
    before=$(cpu_time) began=$(date +%s%N)
    sleep "$duration"
    share="$(($(cpu_time) - before)) / $(($(date +%s%N) - began))"
    kill -0 "$talker" 2>/dev/null || { wait "$talker" && fail "the voice ended before the sample did: is the machine busy?"; }
    wait "$talker"
    stop
    sample_loss "$1-lost" "$2"
    # Time spent on packets that were then lost would count against the subject.
    [[ $(sent '10 * .voice_lost < .voice_heard') == true ]] || fail "$2 lost too much voice to compare: is the machine busy?"
    sample "$1" "$2" "$(sent ".voice_heard / .seconds / ($share) | round")" packets/CPU-s
    sample "$1-delay-p50" "$2" "$(sent '.delay_p50_us / 1000')" ms
    sample "$1-delay-p99" "$2" "$(sent '.delay_p99_us / 1000')" ms
}
