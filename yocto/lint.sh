#!/bin/bash
# Lints the layer with oelint-adv, which it installs once into the user's cache.
set -euo pipefail
cd "$(dirname "$0")"

# The rules depend on all three.
pins=(oelint-adv==9.11.2 oelint-parser==8.13.2 oelint-data==1.5.26)
python=/usr/bin/python3
venv=${XDG_CACHE_HOME:-$HOME/.cache}/talkgate/oelint-$({ "$python" -V && echo "${pins[*]}"; } | sha256sum | cut -c1-8)

mkdir -p "${venv%/*}"
exec {lock}>"${venv%/*}/oelint.lock"
flock "$lock"
# A venv cannot be moved into place, so a mark says that it is whole.
if [[ ! -e $venv/installed ]]; then
    echo "Installing ${pins[0]} into $venv"
    "$python" -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet "${pins[@]}"
    touch "$venv/installed"
fi
exec {lock}>&-

mapfile -t files < <(find meta-talkgate -name '*.bb' -o -name '*.bbappend' -o -name '*.bbclass' -o -name '*.conf' | sort)
suppressed=(
    oelint.vars.homepageping # It opens URLs.
    oelint.var.mandatoryvar.HOMEPAGE oelint.var.suggestedvar.{BUGTRACKER,CVE_PRODUCT} # The project has none.
    oelint.var.bbclassextend # Nothing here is for the build machine.
    oelint.vars.srcurifile # The source is local.
    oelint.task.docstrings # It takes every function for a task.
)
"$venv/bin/oelint-adv" --quiet --jobs 1 --release wrynose --constantmods +known-variables.json \
    "${suppressed[@]/#/--suppress=}" "${files[@]}"
echo "oelint-adv found nothing in ${#files[@]} files"
