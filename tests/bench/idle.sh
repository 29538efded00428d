#!/bin/bash
# What an idle gateway costs on each kind of port, and how much longer than a bare echo it takes to answer a packet that
# finds it asleep. The gateways run side by side, each on a link of its own, and are asked in turn.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

subjects=(socket af_packet af_xdp tap echo)
gateways=() destinations=()
# Each is left alone for 4 ms on average, by when the driver has reached its longest sleep.
rate=250

address_of() { echo "198.18.0.$((10 + $1))"; }

# Usage: join NUMBER   Routes that subject's address to its link. The load has one address on all of them.
join() {
    ip -n "$far" link set "link$1" up
    ip -n "$far" address add "$handsets/32" dev "link$1"
    ip -n "$far" route add "$(address_of "$1")" dev "link$1"
}

# Usage: launch NUMBER   Starts that subject in a namespace of its own.
launch() {
    local name=${subjects[$1]} space=$near$1 address driver=() alike
    local as_subject=(ip netns exec "$space" taskset -c "$cpu")
    address=$(address_of "$1")
    add_namespace "$space"
    destinations+=(--to "$address:5060")
    if [[ $name != tap ]]; then
        ip -n "$space" link add port up type veth peer name "link$1" netns "$far"
        join "$1"
    fi
    case $name in
    socket | echo) ip -n "$space" address add "$address/24" dev port ;;
    *) driver=(-- "${eal[@]}" --vdev "net_${name}0,iface=port") ;;
    esac
    rm -f "$work/subject.log"
    if [[ $name == echo ]]; then
        match_priority "${gateways[0]}"
        start echoing "${alike[@]}" "$talkgate" bench echo --address "$address:5060" --peer "$handsets" --seconds 3600
        return
    fi
    mkdir "$work/$name"
    "$talkgate" bench site --address "$address" "${driver[@]}" >"$work/$name/site.toml"
    start serving "$talkgate" run -c "$work/$name/site.toml"
    gateways+=("$subject")
    # DPDK makes the tap, and must go on finding it in its own namespace.
    if [[ $name == tap ]]; then
        ip -n "$space" link add link port name "link$1" netns "$far" type macvlan
        join "$1"
    fi
}

# Nothing is sent meanwhile.
sample_cpu() {
    local nth before=() began=()
    for nth in "${!gateways[@]}"; do
        before+=("$(cpu_of "/proc/${gateways[nth]}"/task/*)") began+=("$(date +%s%N)")
    done
    sleep "$duration"
    for nth in "${!gateways[@]}"; do
        sample idle-cpu "${subjects[nth]}" \
            "$(jq -n "100 * $(($(cpu_of "/proc/${gateways[nth]}"/task/*) - before[nth])) / $(($(date +%s%N) - began[nth]))")" %
    done
}

# Usage: ask RATE COUNT
ask() {
    "${as_load[@]}" "${punctually[@]}" "$talkgate" bench ping "${destinations[@]}" --from "$handsets:7000" \
        --rate "$1" --seconds "$(jq -n "$2 / $1")" --json >"$work/sent.json"
}

for nth in "${!subjects[@]}"; do launch "$nth"; done
ask "$rate" 10
sleep 1
each_round sample_cpu

ask "$rate" "$samples"
for nth in "${!subjects[@]}"; do
    sample_times idle-delay "${subjects[nth]}" "$work/sent.json" ".[$nth].round_trip_ms"
    sample idle-delay-answered "${subjects[nth]}" "$(sent ".[$nth].answered")" packets
done

# Too few for a p99, but a deeper sleep that takes longer to reach would show here.
ask 5 20
for nth in "${!subjects[@]}"; do
    sample idle-delay-after-200-ms-p50 "${subjects[nth]}" "$(sent ".[$nth].round_trip_ms.p50")" ms
done
