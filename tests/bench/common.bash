# What every benchmark shares: its settings, the CPUs, and the form of its samples.
# shellcheck shell=bash disable=SC2034
set -euo pipefail
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
talkgate=${TALKGATE:-$here/../../target/release/talkgate}
rounds=${ROUNDS:-3} duration=${DURATION:-2} samples=${SAMPLES:-10000}

# A subject that is pinned has the last core that we may use, and the load has the first.
cpus=$(sed -n 's/^Cpus_allowed_list:\s*//p' /proc/self/status)
cpu=${cpus##*[,-]} load_cpu=${cpus%%[,-]*}

# For what times the gateway, so that it is not late itself. One thread below the gateway's priority cannot starve the
# gateway. It is not pinned, because the kernel would then leave it waiting behind a busy core while another CPU idles.
punctually=(chrt --fifo 5)
# The handsets' thread may work for long without a sleep, and anything else at its priority would wait for one.
ahead_of_handsets=(chrt --fifo 6)
((cpu != load_cpu)) || punctually=() ahead_of_handsets=()

say() { echo "${0##*/}: $*" >&2; }

fail() {
    say "$@"
    exit 1
}

needs() { command -v "$1" >/dev/null || fail "$1 is missing: install $2"; }

for setting in "$rounds" "$duration" "$samples"; do
    [[ $setting =~ ^[1-9][0-9]*$ ]] || fail "ROUNDS, DURATION and SAMPLES must be whole numbers from 1"
done
[[ -x $talkgate ]] || fail "$talkgate is missing: run cargo build --release"
((EUID == 0)) || fail "it needs root, for network namespaces and real-time priorities"
needs jq jq

# Usage: sample MEASURE SUBJECT VALUE UNIT
sample() {
    [[ $3 =~ ^[0-9]+(\.[0-9]+)?(e-?[0-9]+)?$ ]] || fail "$2 gave no figure for $1"
    printf '%s\t%s\t%s\t%s\n' "$@"
}

# Usage: sample_times MEASURE SUBJECT FILE PATH   The JSON file has percentiles in milliseconds at that path of jq's.
sample_times() {
    sample "$1-p50" "$2" "$(jq "$4.p50" "$3")" ms
    sample "$1-p99" "$2" "$(jq "$4.p99" "$3")" ms
    sample "$1-longest" "$2" "$(jq "$4.max" "$3")" ms
}

# Usage: each_round COMMAND...
each_round() {
    local round
    for ((round = 1; round <= rounds; round++)); do
        say "round $round of $rounds"
        "$@"
    done
}

# Usage: eventually COMMAND...   Tries for ten seconds.
eventually() {
    for _ in {1..200}; do
        "$@" && return
        sleep 0.05
    done
    return 1
}

# Prints the nanoseconds of CPU, the kernel's included, that these /proc entries of threads have used.
cpu_of() { cat "${@/%//schedstat}" | awk '{ sum += $1 } END { printf "%.0f\n", sum }'; }

# Sets `alike` to what runs a command at the priority of this gateway's fast path.
match_priority() {
    local priority
    priority=$(ps -L -o comm=,rtprio= -p "$1" | awk '$1 == "fast-path" && $2 > most { most = $2 + 0 } END { print most + 0 }')
    alike=(chrt --fifo "$priority")
    ((priority > 0)) || alike=()
}
