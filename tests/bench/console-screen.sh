#!/bin/bash
# The console in Chromium, on a site of 2,000 users: a press until its talker is on the screen, and voice both ways.
# shellcheck source=tests/bench/console.bash
source "$(dirname "$0")/console.bash"

needs chromium chromium
needs certutil libnss3-tools

# Usage: sample_all MEASURE SUBJECT KEY
sample_all() {
    sample "$1-p50" "$2" "$(jq ".$3 | sort | .[length / 2 | floor]" "$work/times.json")" ms
    sample "$1-longest" "$2" "$(jq ".$3 | max" "$work/times.json")" ms
}

measure() {
    timeout 300 node "$work/screen.mjs" "$(realpath "$talkgate")" "$(mktemp -d -p "$work")" 30 >"$work/times.json"
    sample console-usable talkgate "$(jq '.usable[0] / 1000' "$work/times.json")" s
    sample_all console-search talkgate search
    sample_all console-event talkgate event
    sample_all console-voice to-browser to_browser
    sample_all console-voice from-browser from_browser
}

bundle screen
each_round measure
