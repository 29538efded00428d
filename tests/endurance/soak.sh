#!/bin/bash
# One daemon on the DPDK driver serves crew after crew for MINUTES. Each signs on, talks, takes emergency calls and signs
# off. It fails if memory grows in the second half, or if a packet buffer, a leg or a registration is left over.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/../bench/signalling.bash"

minutes=${MINUTES:-20}
roster=(--users 100 --dispatch 20)
# The allocator gives pages back lazily.
most_growth_percent=3

# What the gateway holds once a crew has gone.
held() { status | jq -c '{mbufs_in_use, registrations, calls, legs, open_legs: .fast_path.open_legs, alarms}'; }

resident() { awk '/^RssAnon:/ { print $2 }' "/proc/$gateway/status"; }

start_on_memif "${roster[@]}"
# A few buffers can be in flight just after the start.
idle=$(held | jq -c '.mbufs_in_use = 0')
crews=0 flawed=0 presses=0 first_half=0 second_half=0
while ((SECONDS < minutes * 60)); do
    across_memif handsets "${roster[@]}" --seconds 15 --emergency --json || flawed=$((flawed + 1))
    presses=$((presses + $(jq -s '.[0].granted // 0' "$work/report.json"))) crews=$((crews + 1))
    for _ in {1..50}; do
        [[ $(held) != "$idle" ]] || break
        sleep 0.2
    done
    now=$(resident)
    if ((SECONDS < minutes * 30)); then
        first_half=$((now > first_half ? now : first_half))
    else
        second_half=$((now > second_half ? now : second_half))
    fi
    say "$SECONDS s: $now kB, $(held)"
done

echo "$crews crews, of which $flawed lost a press or voice; $presses presses granted"
echo "frames sent: $(status | jq .fast_path.sent)"
echo "peak private memory: $first_half kB in the first half, $second_half kB in the second"
echo "held when idle:    $idle"
echo "held at the end:   $(held)"
((presses > 0)) || fail "no one talked"
[[ $(held) == "$idle" ]] || fail "something is left over"
((second_half * 100 <= first_half * (100 + most_growth_percent))) || fail "memory grew"
