# shellcheck shell=bash
# What the benchmarks of the console share.
# shellcheck source=tests/bench/signalling.bash
source "$(dirname "${BASH_SOURCE[0]}")/signalling.bash"

needs node nodejs
project=$here/../../firmware/console
[[ -d $project/node_modules ]] || fail "the console is not built: run make console"

# Usage: bundle NAME   Makes $work/NAME.mjs of the console's bench/NAME.ts.
bundle() {
    ln -sfn "$project/node_modules" "$work/node_modules"
    "$project/node_modules/.bin/esbuild" "$project/bench/$1.ts" --bundle --format=esm --platform=node \
        --packages=external --log-level=warning --outfile="$work/$1.mjs"
}
