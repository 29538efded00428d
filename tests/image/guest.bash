# The guest and the ways to reach it. The caller sets `work`, in a network namespace that has no way out.
# shellcheck shell=bash disable=SC2154

# From the range for benchmarks (RFC 2544).
gateway=198.18.0.1 handsets=198.18.0.2
# Only keeps a broken test from hanging.
patience=${PATIENCE:-900}
# Not in `work`, whose path may be too long for a socket.
login=${TMPDIR:-/tmp}/talkgate-test-image.$$
qemu=''

# The guest's NICs that can face the handsets, each with a tap of its model's name. The first is the box's own choice.
# Every fourth slot shares an interrupt line, and the e1000 must have its own.
declare -A pci_of=([e1000]=0000:00:03.0 [virtio]=0000:00:09.0 [e1000e]=0000:00:08.0)
radio=e1000

make_network() {
    local tap
    ip link set lo up
    for tap in "${!pci_of[@]}"; do ip tuntap add "$tap" mode tap; done
    move_handsets_to e1000
}

# Usage: move_handsets_to NIC
move_handsets_to() {
    ip address flush dev "$radio"
    ip link set "$radio" down
    radio=$1
    ip address add "$handsets/24" dev "$radio"
    ip link set "$radio" up
}

# The bundles are on a second disk, as if on a USB stick.
emulate_until_reboot() {
    qemu-system-x86_64 -machine q35 -accel tcg -cpu Nehalem -smp 3 -m 1024 -nodefaults -display none -no-reboot \
        -drive if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.fd \
        -drive "if=pflash,format=raw,file=$work/variables.fd" -device intel-iommu \
        -drive "if=none,id=disk,format=raw,file=$work/disk.img" -device virtio-blk-pci,drive=disk,addr=1,bootindex=0 \
        -drive "if=none,id=stick,format=raw,readonly=on,file=$work/stick.img" -device virtio-blk-pci,drive=stick,addr=2 \
        -netdev tap,id=radio,ifname=e1000,script=no,downscript=no -device e1000,netdev=radio,addr=3,romfile= \
        -object "filter-dump,id=capture,netdev=radio,file=$work/radio.pcap" \
        -netdev tap,id=virtio,ifname=virtio,script=no,downscript=no \
        -device virtio-net-pci,netdev=virtio,addr=9,romfile=,disable-legacy=on,iommu_platform=on \
        -netdev tap,id=e1000e,ifname=e1000e,script=no,downscript=no -device e1000e,netdev=e1000e,addr=8,romfile= \
        -netdev user,id=office,restrict=on,hostfwd=tcp:127.0.0.1:2222-:22 \
        -device virtio-net-pci,netdev=office,addr=4,romfile= -device i6300esb,addr=5 -device virtio-rng-pci,addr=6 \
        -chardev "file,id=console,append=on,path=$work/console.log" -serial chardev:console \
        -monitor "pipe:$work/monitor"
}

# A reboot starts QEMU anew. Its own reset can abort on its count of PCI interrupts, once DPDK has had the NICs.
power_on() {
    rm -f "$work"/{monitor.in,monitor.out,switched-off}
    mkfifo "$work"/monitor.{in,out}
    until [[ -e $work/switched-off ]]; do emulate_until_reboot || exit; done &
    qemu=$!
}

cut_power() {
    touch "$work/switched-off"
    until is_off; do
        pkill -KILL --parent "$qemu" || true
        sleep 0.05
    done
    end_shared_login
    wait "$qemu" 2>/dev/null || true
    qemu=''
}

press_power_button() {
    touch "$work/switched-off"
    echo system_powerdown >"$work/monitor.in"
}

is_off() {
    ! kill -0 "$qemu" 2>/dev/null
}

# Usage: ssh_to HOST PORT ARGUMENT...
# The first host key seen is the only one accepted, so every later login shows that it was kept.
ssh_to() {
    ssh -F none -p "$2" -i "$work/operator" -o IdentitiesOnly=yes -o IdentityAgent=none -o BatchMode=yes -o LogLevel=error \
        -o "UserKnownHostsFile=$work/known_hosts" -o HostKeyAlias=guest -o StrictHostKeyChecking=accept-new \
        -o KexAlgorithms=curve25519-sha256 -o ConnectTimeout=60 -o ServerAliveInterval=20 -o ServerAliveCountMax=6 \
        "root@$1" "${@:3}"
}

guest() {
    ssh_to 127.0.0.1 2222 -S "$login" "$@"
}

# A login costs the emulator seconds. Until the guest next goes down, `guest` uses this one.
share_login() {
    guest -M -N -f </dev/null &>"$work/login.log" || fail "cannot log in: $(<"$work/login.log")"
}

end_shared_login() {
    [[ ! -S $login ]] || guest -O exit 2>/dev/null || true
}

by_radio() {
    ssh_to "$gateway" 22 "$@"
}

# Usage: eventually COMMAND...
eventually() {
    local deadline=$((SECONDS + patience))
    until "$@" &>"$work/last-try.log"; do
        ((SECONDS < deadline)) || fail "gave up waiting for: $* ($(tail -n 3 "$work/last-try.log"))"
        [[ $1 == is_off ]] || ! is_off || fail "QEMU has stopped"
        sleep 2
    done
}

# Usage: says TEXT COMMAND. The guest's command prints the text, whatever its exit code.
says() {
    local output
    output=$(guest "$2" 2>&1) || true
    [[ $output == *"$1"* ]] || { echo "\`$2\` printed \"$output\", without \"$1\"" >&2 && return 1; }
}

expect() {
    says "$@" || fail "the guest is not as expected"
}

# Usage: status_is JQ-CONDITION
status_is() {
    local status
    status=$(guest talkgate status --json) || return
    jq -e "$1" <<<"$status" >/dev/null || { echo "$1 is false of $(jq -c 'del(.fast_path_cores)' <<<"$status")" >&2 && return 1; }
}
