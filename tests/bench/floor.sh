#!/bin/bash
# From a press to its Floor Granted, with 1,000 legs in 100 talking calls, across a memif port.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

wrong=0
for ((round = 1; round <= rounds; round++)); do
    say "round $round of $rounds"
    start_on_memif --users 1000
    across_memif handsets --users 1000 --seconds "$duration" --turn 0.25 --json || wrong=1
    stop "$gateway"
    reported floor-p99 talkgate .floor_ms.p99 ms
    reported floor-p50 talkgate .floor_ms.p50 ms
    reported floor-from-request-p99 talkgate .floor_from_request_ms.p99 ms
done
exit "$wrong"
