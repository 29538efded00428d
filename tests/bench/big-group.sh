#!/bin/bash
# From an INVITE to the last of 500 members' INVITEs, across a memif port, while presses go on in twenty other calls.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

roster=(--users 40 --members 2 --dispatch 501)

# A press falls due every millisecond, so that several meet each burst of INVITEs.
measure() {
    start_on memif "${roster[@]}"
    time_presses invite-500-floor memif 1000 "${roster[@]}" --turn 0.02 --dispatch-every 0.5
    stop "$gateway"
    reported invite-500 talkgate .dispatch.last_invite_ms.p50 ms
    reported invite-500-longest talkgate .dispatch.last_invite_ms.max ms
    reported invite-500-failed talkgate '.dispatch | .calls - .completed' calls
}

each_round measure
