#!/bin/bash
# The longest wait for the floor while the operator repeats a command, across a memif port. The site has 20,000 users
# in 5,000 groups. 5,000 users are signed on, or as many as HANDSETS says, and 1,000 are in calls. In ten of the calls a
# press falls due every 2 ms. It makes one round whatever ROUNDS says, since signing on is slow.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

crew=(--users 40 --members 4)

operate() { "$talkgate" "$@" -c "$work/site.toml"; }

# The edit is to a user's priority, and so concerns a handset, a group and a call.
edit_and_reload() {
    local priority=$((RANDOM % 200))
    sed -i "/^id = \"sip:user100@/,/^\$/{/^priority/d;s/^password.*/&\npriority = $priority/}" "$work/site.toml"
    operate reload
}

explain_all() { operate why && operate why user100; }

# Usage: repeat COMMAND...   Runs it from when the handsets are ready until they have reported, and counts the runs that
# ended in that time.
repeat() {
    await_handsets
    while "$@" && [[ ! -s $work/report.json ]]; do echo >>"$work/runs"; done
    [[ -s $work/report.json ]]
}

# Usage: sample_longest MEASURE FILE   The longest of the file's waits, for the gateway and for the echo.
sample_longest() {
    local subject
    for subject in talkgate echo; do
        sample "$1" "$subject" "$(awk -v it="$subject" '$2 == it { print $3 }' "$2" | jq -s max)" ms
    done
}

# Usage: measure NAME SECONDS COMMAND...
# The presses must span a whole run of the command, which gets only the CPU time that they leave. So their time is
# doubled until they do. The waits of every try count.
measure() {
    local name=operator-floor-$1 seconds samples operator
    rm -f "$work"/{runs,waits}
    for seconds in "$2" $((2 * $2)) $((4 * $2)); do
        samples=$((500 * seconds))
        rm -f "$work"/{progress,report.json}
        repeat "${@:3}" >/dev/null &
        operator=$!
        time_presses "$name" memif 500 "${crew[@]}" --turn 0.02 >"$work/samples"
        wait "$operator" || fail "$1 failed"
        (($(jq '.presses - .granted' "$work/report.json") == 0)) || fail "a press got no floor during $1"
        grep "^$name-longest" "$work/samples" >>"$work/waits"
        [[ ! -s $work/runs ]] || break
    done
    [[ -s $work/runs ]] || fail "$1 did not end within $seconds s: is the machine busy?"
    say "$1 ran $(wc -l <"$work/runs") times in $seconds s"
    sample_longest "$name-longest" "$work/waits" | tee -a "$work/longest"
}

start_on memif --users 20000 --members 4
across memif hold --users "${HANDSETS:-5000}" --members 4 --calls 250 --leave
# The crew takes the place of the first handsets, and makes their calls again.
for group in {0..9}; do operate hangup "group$group" >/dev/null; done
sample operator-signed-on talkgate "$(status | jq .registrations)" handsets

measure idle 2 sleep 0.1
: >"$work/longest"
measure reload-unchanged 3 operate reload
measure reload-edited 3 edit_and_reload
measure why 2 explain_all
measure users 3 operate users
measure top 2 operate top --json
measure support-bundle 8 operate support-bundle --out -
stop "$gateway"

sample_longest operator-floor-longest "$work/longest"
