#!/bin/bash
# Lays Talkgate over the base system, and leaves root.squashfs and GRUB's modules in WORK. It runs none of the root's programs.
#
# Usage, as root or under fakeroot: TALKGATE=FILE CONSOLE=FOLDER VERSION=TEXT board/image/root.sh BASE.tar PROFILE WORK
set -euo pipefail
base=$1 profile=$2 work=$3
root=$work/root
mkdir "$root"
tar --extract --numeric-owner --file "$base" --directory "$root" --exclude='./dev/*'
mv "$root/usr/lib/grub" "$work/grub"

# Nothing of the machine that built it stays, and nothing that boxes must not share.
rm -rf "$root"/{etc/apt,var/lib/apt,var/log/apt,var/cache/*,etc/ssh/ssh_host_*,var/lib/dbus/machine-id,vmlinuz*,initrd.img*}
: >"$root/etc/resolv.conf"
: >"$root/etc/machine-id"
echo LANG=C.UTF-8 >"$root/etc/default/locale"
echo talkgate >"$root/etc/hostname"
echo '127.0.0.1 localhost talkgate' >"$root/etc/hosts"
printf 'IMAGE_ID=talkgate-%s\nIMAGE_VERSION=%s\n' "$profile" "$VERSION" >>"$root/usr/lib/os-release"
# systemd moves a clock that is behind this file's time up to it.
touch "$root/usr/lib/clock-epoch"
mv "$root"/boot/vmlinuz-* "$root/boot/vmlinuz"
mv "$root"/boot/initrd.img-* "$root/boot/initrd.img"

# What sysusers.conf asks for, with a number that stays the same from one release to the next.
echo 'talkgate:x:900:900:Talkgate gateway:/var/lib/talkgate:/usr/sbin/nologin' >>"$root/etc/passwd"
echo 'talkgate:!*:::::::' >>"$root/etc/shadow"
echo 'talkgate:x:900:' >>"$root/etc/group"
echo 'talkgate:!*::' >>"$root/etc/gshadow"

units=$root/etc/systemd/system
rm -f "$units"/*.wants/{e2scrub_*,dpkg-db-backup.timer}
ln -s /usr/lib/systemd/system/systemd-networkd.service "$units/multi-user.target.wants/"

DESTDIR=$root board/install "$profile"
install -m 755 "$TALKGATE" "$root/usr/bin/talkgate"
[[ -z ${KEYRING:-} ]] || install -m 644 "$KEYRING" "$root/etc/rauc/keyring.pem"
[[ -z ${OVERLAY:-} ]] || tar --create --owner=0 --group=0 --directory "$OVERLAY" . |
    tar --extract --keep-directory-symlink --no-overwrite-dir --directory "$root"

# GRUB reads the kernel from it, and does not know zstd.
mksquashfs "$root" "$work/root.squashfs" -comp gzip -Xcompression-level 1 -no-xattrs -quiet -no-progress
rm -rf "$root"
