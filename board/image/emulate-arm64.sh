#!/bin/bash
# Runs a command as root of a user namespace in which ARM64 programs run under QEMU.
# The handler belongs to that namespace, which takes Linux 6.7, so the machine's own handlers stay as they are.
#
# Usage: board/image/emulate-arm64.sh COMMAND...
set -euo pipefail

if [[ $1 == --inside ]]; then
    emulator=$2
    shift 2
    if ! mount -t binfmt_misc none /proc/sys/fs/binfmt_misc; then
        echo "emulate-arm64.sh: this needs Linux 6.7 or later. With an older one, build on an ARM64 machine" >&2
        exit 1
    fi
    # A little-endian 64-bit ELF executable or shared object for machine 183.
    zeros='\x00\x00\x00\x00\x00\x00\x00\x00\x00'
    printf ':qemu-aarch64:M::%s:%s:%s:F' "\\x7fELF\\x02\\x01\\x01$zeros\\x02\\x00\\xb7\\x00" \
        "\\xff\\xff\\xff\\xff\\xff\\xff\\xff$zeros\\xfe\\xff\\xff\\xff" "$emulator" >/proc/sys/fs/binfmt_misc/register
    exec "$@"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Unpacked and not installed, since installing it registers handlers for the whole machine.
(cd "$work" && apt-get download -qq -o APT::Sandbox::User=root qemu-user-static &&
    dpkg-deb --fsys-tarfile ./*.deb | tar -x ./usr/bin/qemu-aarch64-static)
inside=(unshare --mount --pid --fork --kill-child --mount-proc "$0" --inside "$work/usr/bin/qemu-aarch64-static" "$@")

if ((EUID != 0)); then
    unshare --map-root-user --map-auto "${inside[@]}"
    exit
fi
# Root has no subordinate IDs for --map-auto, and may write any map itself.
unshare --user sh -c 'until grep -q . /proc/self/uid_map; do sleep 0.1; done; exec "$@"' sh "${inside[@]}" &
child=$!
until [[ $(readlink "/proc/$child/ns/user") != $(readlink /proc/self/ns/user) ]]; do sleep 0.1; done
for map in gid_map uid_map; do echo '0 0 65536' >"/proc/$child/$map"; done
wait "$child"
