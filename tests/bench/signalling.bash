# shellcheck shell=bash
# What the benchmarks of the whole daemon share. Sourcing it moves the script into namespaces of its own.
# shellcheck source=tests/bench/common.bash
source "$(dirname "${BASH_SOURCE[0]}")/common.bash"

if [[ ${SIGNALLING_BENCH:-} != "$$" ]]; then
    SIGNALLING_BENCH=$$ exec unshare --net --mount "$BASH" "$0" "$@"
fi
ip link set lo up

work=$(mktemp -d)
clean_up() {
    local job
    for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
    wait
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

stop() {
    kill "$1"
    wait "$1" || true
}

status() { "$talkgate" status -c "$work/site.toml" --json; }

# Starts the daemon on the site that these arguments of `talkgate bench site` describe, and sets `gateway` to its ID.
# `edit_site` may name a filter for the site file.
start_gateway() {
    rm -rf "$work/state"
    "$talkgate" bench site "$@" | "${edit_site:-cat}" >"$work/site.toml"
    "$talkgate" run -c "$work/site.toml" 2>"$work/gateway.log" &
    gateway=$!
    for _ in {1..200}; do
        status &>/dev/null && return
        kill -0 "$gateway" 2>/dev/null || break
        sleep 0.05
    done
    fail "the gateway did not start: $(tail -n 1 "$work/gateway.log")"
}

eal=(--no-pci --no-huge -m 128 --no-shconf --vdev)

# Usage: lay_cable memif|af_packet NAME   Sets `near` and `far` to the DPDK ports at the ends of a link.
# Their rings have 4,096 slots, as a NIC's do. The far address is fixed, since the gateway may remember the last crew's.
lay_cable() {
    local mac=02:00:00:00:00:02 index
    case $1 in
    memif) near=net_memif0,role=server,socket=$2 far=net_memif0,role=client,socket=$2,rsize=12,mac=$mac ;;
    af_packet)
        near=net_af_packet0,iface=$2-near,framecnt=4096
        # The kernel reassembles an INVITE for this port, and the handsets need it whole.
        far=net_af_packet0,iface=$2-far,framecnt=4096,framesz=4096
        if ! ip link show "$2-near" &>/dev/null; then
            # DPDK names a port's fanout group by its process ID XOR its index, so close indices would collide.
            index=$((0x100 + 0x8000 * $(ip -o link show type veth | wc -l) / 2))
            ip link add "$2-near" index "$index" up type veth peer name "$2-far" index $((index + 0x4000)) address "$mac"
            ip link set "$2-far" up
        fi
        ;;
    *) fail "PORT must be memif or af_packet" ;;
    esac
}

# Usage: start_on PORT ROSTER...
start_on() {
    local near far
    lay_cable "$1" radio
    start_gateway --address 198.18.0.1 --prefix-len 15 "${@:2}" -- "${eal[@]}" "$near"
}

# Usage: across PORT ARGUMENT...   Runs `talkgate bench` at the far end, with an address for each handset.
across() {
    local near far
    lay_cable "$1" radio
    "${punctually[@]}" "$talkgate" bench "${@:2}" --gateway 198.18.0.1:5060 --from 198.18.1.0 --addresses 20000 \
        -- "${eal[@]}" "$far" >"$work/report.json" 2>"$work/progress" || explain
}

start_on_memif() { start_on memif "$@"; }

across_memif() { across memif "$@"; }

has_listener() { [[ -n $(ss -Hxl src "@$1*") ]]; }

# Prints a line when the handsets have their calls up.
await_handsets() {
    while [[ -d $work ]] && ! grep -qs ^measuring "$work/progress"; do sleep 0.05; done
    echo
}

# Usage: time_presses MEASURE PORT RATE ARGUMENT...
# Runs handsets whose arguments make RATE presses a second, until they have made SAMPLES. Beside them a bare echo, on
# a link of the same kind and at the gateway's priority, is asked as often. A press that fails is a result.
time_presses() {
    local measure=$1 port=$2 rate=$3 seconds near far alike echo ping
    seconds=$(jq -n "$samples / $rate")
    rm -f "$work/progress"
    match_priority "$gateway"
    lay_cable "$port" echo
    "${alike[@]}" "$talkgate" bench echo --address 198.19.255.1:7 --peer 198.19.255.2 --seconds 3600 \
        -- "${eal[@]}" "$near" 2>"$work/echo.log" &
    echo=$!
    [[ $port != memif ]] || eventually has_listener echo || fail "the echo did not start: $(tail -n 1 "$work/echo.log")"
    "${ahead_of_handsets[@]}" "$talkgate" bench ping --to 198.19.255.1:7 --from 198.19.255.2:7000 --rate "$rate" \
        --seconds "$seconds" --after-input --json -- "${eal[@]}" "$far" \
        < <(await_handsets) >"$work/ping.json" 2>"$work/ping.log" &
    ping=$!
    eventually grep -qs ^waiting "$work/ping.log" || fail "the echo does not answer: $(tail -n 1 "$work/ping.log")"
    across "$port" handsets "${@:4}" --seconds "$seconds" --json || [[ -s $work/report.json ]]
    wait "$ping"
    # A memif server can crash when its client leaves, so its end is not checked.
    { kill -KILL "$echo" && wait "$echo"; } 2>/dev/null || true
    rm "$work/ping.log"

    sample_times "$measure" talkgate "$work/report.json" .floor_ms
    sample_times "$measure" echo "$work/ping.json" '.[0].from_due_ms'
    sample "$measure-echoes-lost" echo "$(jq '.[0] | .sent - .answered' "$work/ping.json")" packets
    reported "$measure-from-request-p99" talkgate .floor_from_request_ms.p99 ms
    reported "$measure-granted" talkgate .granted presses
    reported "$measure-failed" talkgate '.presses - .granted' presses
    reported "$measure-retransmitted" talkgate .retransmitted presses
    reported "$measure-voice-faults" talkgate '.voice_lost + .voice_wrong' frames
}

explain() {
    say "$(tail -n 1 "$work/progress")"
    say "the gateway counts $(status | jq -c '.fast_path | with_entries(select(.value > 0))')"
    return 1
}

# Prints a sample whose value is this jq expression of the last report.
reported() {
    local value
    value=$(jq "$3 | numbers" "$work/report.json")
    [[ -n $value ]] || fail "the handsets reported no $3"
    sample "$1" "$2" "$value" "$4"
}
