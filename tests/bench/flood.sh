#!/bin/bash
# The calls of floor.sh and five emergency calls a second, during a flood of ten times what the core can serve.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

roster=(--users 1000 --dispatch 10)

# The core is the daemon's first thread. Handsets that sign on and call keep it busy, and none of theirs is policed.
start_on_memif "${roster[@]}"
before=$(cpu_of "/proc/$gateway/task/$gateway")
across_memif hold "${roster[@]}" --leave
used=$(($(cpu_of "/proc/$gateway/task/$gateway") - before))
served=$(status | jq -e '.fast_path | .sip_to_core + .priority_sip_to_core')
stop "$gateway"
capacity=$((served * 1000000000 / used))
sample core-capacity talkgate "$capacity" messages/CPU-s

wrong=0
for ((round = 1; round <= rounds; round++)); do
    say "round $round of $rounds, $((10 * capacity)) datagrams a second"
    start_on_memif "${roster[@]}"
    across_memif handsets "${roster[@]}" --seconds "$duration" --turn 0.25 --emergency --dispatch-every 0.2 \
        --flood $((10 * capacity)) --flood-from 198.19.0.0 --flood-addresses 4096 --json || wrong=1
    stop "$gateway"
    reported flood-floor-p99 talkgate .floor_ms.p99 ms
    reported flood-strength talkgate ".flood | .datagrams_per_second * .frames / (.frames + .frames_refused) / $capacity" x
    reported flood-emergency-calls talkgate .dispatch.calls calls
    reported flood-emergency-failed talkgate '.dispatch | .calls - .completed' calls
    reported flood-voice-heard talkgate .voice_heard frames
    reported flood-voice-lost talkgate .voice_lost frames
done
exit "$wrong"
