#!/bin/bash
# The peak resident memory of `log` and `support-bundle` when both lasting records are full, beside a site of 1,000
# users. The figure for `log` is the worst of its three formats. It makes one round, since memory hardly varies.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "$0")/signalling.bash"

needs /usr/bin/time time

# Usage: fill NAME FORMAT   Writes eight files of 8 MiB. FORMAT takes a time, two users and a random number.
fill() {
    awk -v path="$work/state/$1" -v format="$2\n" 'BEGIN {
        for (age = 7; age >= 0; age--)
            for (bytes = 0; bytes < 8 * 2 ^ 20 - 300; bytes += length(line)) {
                time = sprintf("2026-12-%02dT%02d:%02d:%06.3fZ", ++n / 86400 + 1, n / 3600 % 24, n / 60 % 60, n % 60 + rand() * 0.99)
                line = sprintf(format, time, rand() * 1000, rand() * 1000, rand() * 2 ^ 31)
                printf "%s", line >(path (age ? "." age : ""))
            }
    }'
}

# Prints the megabytes that this command needs at most, or any program that it runs.
peak() {
    /usr/bin/time -f %M -o "$work/peak" "$talkgate" "$@" -c "$work/site.toml" >"$work/output" 2>"$work/errors" ||
        fail "$1 failed: $(tail -n 1 "$work/errors")"
    [[ ! -s $work/errors ]] || fail "$(head -n 1 "$work/errors")"
    jq '. * 1024 / 1e5 | round / 10' "$work/peak"
}

mkdir "$work/state"
"$talkgate" bench site --address 127.0.0.1 >"$work/site.toml"
user='"sip:user%d@bench.example"'
fill events.log '{"time":"%s","event":"talk","group":"sip:group%d@bench.example","user":'"$user"',"call":"session-%016x","duration_ms":2500,"detail":null}'
fill audit.log '{"time":"%s","event":"ended","initiator":"sip:chief@bench.example","listener":'"$user"',"listened_to":'"$user"',"reason":"%x"}'

table=$(peak log) csv=$(peak log --csv) json=$(peak log --json)
[[ $(grep -c '"time"' "$work/output") == $(cat "$work"/state/events.log* | wc -l) ]] || fail "log left out records"
sample records-memory log "$(jq -n "[$table, $csv, $json] | max")" MB

bundle=$(peak support-bundle --out "$work/bundle.tar.gz")
tar -xzOf "$work/bundle.tar.gz" talkgate-support/log.json | cmp -s - <("$talkgate" log --json -c "$work/site.toml") ||
    fail "the bundle does not have the whole record"
sample records-memory support-bundle "$bundle" MB
