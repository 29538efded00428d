#!/bin/bash
# Packets dropped a second on one core, against testpmd on the same port:
# junk, RTP from non-talkers, and UDP to unknown ports.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

kinds=(junk muted closed)

# The port plays a capture from memory, over and over. The frames of all three are equally long.
round() {
    local kind
    for kind in "${kinds[@]}"; do
        write_site 10 99 "net_pcap0,rx_pcap=$work/$kind/mix.pcap,infinite_rx=1"
        "${as_subject[@]}" "$talkgate" bench relay -c "$work/site.toml" --calls "$work/calls.json" \
            --seconds "$duration" --json >"$work/sent.json" 2>"$work/sent.log" || fail "$(tail -n 1 "$work/sent.log")"
        [[ $(sent '.counters | has("voice_forwarded") or has("drop_not_for_us")') == false ]] ||
            fail "$kind was forwarded, or was not addressed to the gateway"
        sample drops "$kind" \
            "$(sent '([.counters | to_entries[] | select(.key | startswith("drop_")).value] | add) / .seconds | round')" packets/s
    done
    sample_testpmd drops "net_pcap0,rx_pcap=$work/junk/mix.pcap,infinite_rx=1"
}

write_calls 10 99
for kind in "${kinds[@]}"; do
    # The MAC address is the one that DPDK gives its first pcap port.
    "$talkgate" bench pktgen --gateway "$gateway" --gateway-mac 02:70:63:61:70:00 --from 198.18.1.1 --sources 1000 \
        --from-mac 02:00:00:00:00:02 --calls "$work/calls.json" --mix "$kind" --datagrams 1980 --out "$work/$kind" >/dev/null
done
each_round round
