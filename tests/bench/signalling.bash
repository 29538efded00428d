# shellcheck shell=bash
# What the benchmarks of the whole daemon share. Sourcing it moves the script into a network namespace of its own.
set -euo pipefail
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin

here=$(cd "$(dirname "$0")" && pwd)
talkgate=${TALKGATE:-$here/../../target/release/talkgate}
rounds=${ROUNDS:-3} duration=${DURATION:-2}

say() { echo "${0##*/}: $*" >&2; }

fail() {
    say "$@"
    exit 1
}

needs() { command -v "$1" >/dev/null || fail "$1 is missing: install $2"; }

[[ $rounds =~ ^[1-9][0-9]*$ && $duration =~ ^[1-9][0-9]*$ ]] || fail "ROUNDS and DURATION must be whole numbers"
[[ -x $talkgate ]] || fail "$talkgate is missing: run cargo build --release"
needs jq jq
if [[ ${SIGNALLING_BENCH:-} != "$$" ]]; then
    ((EUID == 0)) || fail "it needs root, for a network namespace and a tap"
    SIGNALLING_BENCH=$$ exec unshare --net "$BASH" "$0" "$@"
fi
ip link set lo up

work=$(mktemp -d)
clean_up() {
    local job
    for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
    wait
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

sample() { printf '%s\t%s\t%s\t%s\n' "$@"; }

# Prints the nanoseconds of CPU, the kernel's included, that these /proc entries of threads have used.
cpu_of() { cat "${@/%//schedstat}" | awk '{ sum += $1 } END { printf "%.0f\n", sum }'; }

stop() {
    kill "$1"
    wait "$1" || true
}

status() { "$talkgate" status -c "$work/site.toml" --json; }

# Starts the daemon on the site that these arguments of `talkgate bench site` describe, and sets `gateway` to its ID.
start_gateway() {
    rm -rf "$work/state"
    "$talkgate" bench site "$@" >"$work/site.toml"
    "$talkgate" run -c "$work/site.toml" --log warn 2>"$work/gateway.log" &
    gateway=$!
    for _ in {1..200}; do
        status &>/dev/null && return
        kill -0 "$gateway" 2>/dev/null || break
        sleep 0.05
    done
    fail "the gateway did not start: $(tail -n 1 "$work/gateway.log")"
}

eal=(--no-pci --no-huge -m 128 --no-shconf --vdev)

start_on_memif() {
    start_gateway --address 198.18.0.1 --prefix-len 15 "$@" -- "${eal[@]}" net_memif0,role=server,socket=talkgate
}

# Runs `talkgate bench` with these arguments across the memif port, with an address for each handset. The rings have
# 4,096 slots, as a NIC's may. Its address is fixed, since the gateway may remember the last crew's.
across_memif() {
    "$talkgate" bench "$@" --gateway 198.18.0.1:5060 --from 198.18.1.0 --addresses 20000 \
        -- "${eal[@]}" net_memif0,role=client,socket=talkgate,rsize=12,mac=02:00:00:00:00:02 >"$work/report.json" 2>"$work/progress" ||
        explain
}

explain() {
    say "$(tail -n 1 "$work/progress")"
    say "the gateway counts $(status | jq -c '.fast_path | with_entries(select(.value > 0))')"
    return 1
}

# Prints a sample whose value is this jq expression of the last report.
reported() {
    local value
    value=$(jq "$3 | numbers" "$work/report.json")
    [[ -n $value ]] || fail "the handsets reported no $3"
    sample "$1" "$2" "$value" "$4"
}
