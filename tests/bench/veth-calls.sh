#!/bin/bash
# Voice delivered per CPU-second on a veth: 500 one-to-one calls, against rtpengine, with the delay of each.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/rig.bash"

needs rtpengine rtpengine-daemon
# Few enough that rtpengine keeps up, because work on packets that it then drops would count against it.
calls=500

# Offers and answers each call over the ng protocol, and prints the replies: the listener's port, then the talker's.
signal_rtpengine() {
    local first batch=20
    exec 3<>/dev/udp/127.0.0.1/2223
    for ((first = 0; first < 2 * $1; first += batch)); do
        awk -v first="$first" -v batch="$batch" -v host="$2" '
            function text(value) { return length(value) ":" value }
            BEGIN { for (leg = first; leg < first + batch; leg++) {
                sdp = "v=0\r\no=- 1 1 IN IP4 " host "\r\ns=-\r\nc=IN IP4 " host "\r\nt=0 0\r\n" \
                    "m=audio " 10000 + 4 * leg " RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\na=fmtp:97 octet-align=1\r\n"
                printf "%d d7:call-id%s7:command%s8:from-tag1:a3:sdp%s%se", leg, text("call" int(leg / 2)),
                    text(leg % 2 ? "answer" : "offer"), text(sdp), leg % 2 ? "6:to-tag1:b" : ""
                fflush()
            } }' >&3
        timeout 5 dd bs=65536 count="$batch" status=none <&3 || return
    done
}
export -f signal_rtpengine

start_rtpengine() {
    local ports
    # Each leg takes two sockets.
    "${as_subject[@]}" prlimit --nofile=16384 rtpengine --config-file=none --foreground --log-stderr --table=-1 \
        --interface="$gateway" --listen-ng=127.0.0.1:2223 --num-threads=1 --port-min=20000 --port-max=39999 \
        --log-level=3 >"$work/subject.log" 2>&1 &
    subject=$!
    for _ in {1..100}; do
        [[ -z $("${as_subject[@]}" ss -Hlun sport = 2223) ]] || break
        sleep 0.1
    done
    # shellcheck disable=SC2016
    ports=$("${as_subject[@]}" bash -c 'signal_rtpengine "$@"' - "$calls" "$handsets" |
        sed -n 's/^m=audio \([0-9]*\).*/\1/p' | jq -sc '[range(0; length; 2) as $leg | .[$leg + 1], .[$leg]]')
    (($(jq length <<<"$ports") == 2 * calls)) || fail "rtpengine did not set up every call"
    write_calls "$calls" 1 "$ports"
}

round() {
    local port
    for port in af_packet af_xdp; do
        put_on_veth "$port" "$calls" 1
        start_daemon
        hold_calls
        sample_voice_cost veth-calls "talkgate-$port"
    done
    put_on_veth socket "$calls" 1
    start_rtpengine
    sample_voice_cost veth-calls rtpengine
}

make_veth
each_round round
