# Shares the CPUs between the fast path and everything else. The caller sets `cores` and `site_eal`.
# shellcheck shell=sh disable=SC2154

# The fast path gets the last CPUs. The first, which takes the interrupts, is left for everything else.
pinning() {
    case " $site_eal" in *" -l"* | *" -c"* | *" --lcores"*) return ;; esac
    cpus=$(nproc)
    case $FAST_CPUS in
    '') ;;
    auto) [ "$cpus" -le "$cores" ] || echo "-l $((cpus - cores))-$((cpus - 1))" ;;
    *) echo "-l $FAST_CPUS" ;;
    esac
}

# A flood can fill one CPU with the control core, so SSH and storage are confined only if that leaves them a second.
other_cpus() {
    case ${OTHER_CPUS:-}:$FAST_CPUS in
    auto:auto) if [ "$(pinning)" ] && [ $(($(nproc) - cores)) -ge 2 ]; then echo "0-$(($(nproc) - cores - 1))"; fi ;;
    auto:* | :*) ;;
    *) echo "$OTHER_CPUS" ;;
    esac
}

# Usage: confine_others CPUS, where none means all. The gateway has a slice of its own, which is left free.
confine_others() {
    [ "$1" != "$(cat "$run/other-cpus" 2>/dev/null)" ] || return 0
    for unit in init.scope system.slice user.slice; do
        systemctl set-property --runtime $unit "AllowedCPUs=${1:-$(cat /sys/devices/system/cpu/present)}" || return 0
    done
    echo "$1" >"$run/other-cpus"
}
