#!/bin/bash
# The calls of floor.sh and 335 emergency calls a round, in a flood of ten times the SIP that the core can serve. A
# quarter of it comes from 100 registered handsets. Only memif carries so much between two processes.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

roster=(--users 1190 --dispatch 10)
emergency_calls=0

served() { status | jq -e '.fast_path | .sip_to_core + .priority_sip_to_core'; }

# The core is the daemon's first thread. Handsets that sign on and call keep it busy, and none of theirs is policed.
start_on memif "${roster[@]}"
before=$(cpu_of "/proc/$gateway/task/$gateway")
across memif hold "${roster[@]}" --leave
used=$(($(cpu_of "/proc/$gateway/task/$gateway") - before))
capacity=$(($(served) * 1000000000 / used))
stop "$gateway"
sample core-capacity talkgate "$capacity" messages/CPU-s

# A generator that stalls does not make up for it, so it aims a twentieth higher.
measure() {
    start_on memif "${roster[@]}"
    time_presses flood-floor memif 800 "${roster[@]}" --calls 100 --turn 0.125 \
        --emergency --dispatch-every 0.0374 --dispatch-idle-groups \
        --flood $((capacity * 21 / 2)) --flood-mix sip --flood-from 198.19.0.0 --flood-addresses 4096 --flood-handsets 100
    stop "$gateway"
    reported flood-strength talkgate ".flood | .datagrams_per_second * .frames / .datagrams / $capacity" x
    reported flood-answers-to-registered talkgate '.flood | .answers / .datagrams * .datagrams_per_second' messages/s
    reported flood-emergency-failed talkgate '.dispatch | .calls - .completed' calls
    reported flood-emergency-heard-p50 talkgate '.dispatch.heard_by_all_ms.p50 // 0' ms
    emergency_calls=$((emergency_calls + $(jq .dispatch.calls "$work/report.json")))
}

each_round measure
sample flood-emergency-calls talkgate "$emergency_calls" calls
