#!/bin/bash
# From an INVITE to the last of 500 members' INVITEs, across a memif port, while presses go on in ten other calls.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

roster=(--users 20 --members 2 --dispatch 501)

wrong=0
for ((round = 1; round <= rounds; round++)); do
    say "round $round of $rounds"
    start_on_memif "${roster[@]}"
    # A press falls due every 2 ms, so that several meet each burst of INVITEs.
    across_memif handsets "${roster[@]}" --seconds "$duration" --turn 0.02 --dispatch-every 0.4 --json || wrong=1
    stop "$gateway"
    reported invite-500 talkgate .dispatch.last_invite_ms.p50 ms
    reported invite-500-longest talkgate .dispatch.last_invite_ms.max ms
    reported invite-500-other-floors-p99 talkgate .floor_ms.p99 ms
    reported invite-500-other-floors-longest talkgate .floor_ms.max ms
done
exit "$wrong"
