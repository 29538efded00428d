#!/bin/bash
# Builds a disk image or a signed update. docs/guides/appliance.md describes the variables that it reads.
#
# Usage: board/image/build.sh image|bundle PROFILE
cd "$(dirname "$0")/../.." || exit
# shellcheck source=board/build.bash
source board/build.bash

product=${1:-} profile=${2:-}
[[ $product == image || $product == bundle ]] || fail "usage: build.sh image|bundle PROFILE"
ARCH=$(sed -n 's/^ARCH=//p' "board/profiles/$profile.conf" 2>/dev/null) || true
[[ $ARCH ]] || fail "there is no board \"$profile\". Choose from: $(grep -l ^ARCH= board/profiles/* | xargs basename -s .conf | xargs)"
version=${VERSION:-$release$(git log -1 --format=+%h 2>/dev/null || true)}
[[ $version =~ ^[A-Za-z0-9.+~_-]+$ ]] || fail "VERSION may hold only letters, digits and . + ~ _ -"
[[ -z ${OVERLAY:-} || -d $OVERLAY ]] || fail "OVERLAY is not a folder: $OVERLAY"
[[ $product == image || (${KEY:-} && ${CERT:-}) ]] ||
    fail "a bundle is signed: give KEY=FILE and CERT=FILE. docs/guides/appliance.md shows how to make them"
keyring=${KEYRING:-${CERT:-}}
if [[ $keyring ]]; then
    openssl x509 -noout -in "$keyring" 2>/dev/null || fail "$keyring is not a PEM certificate"
    ! grep -q 'PRIVATE KEY' "$keyring" || fail "$keyring holds a private key, which must not go into an image"
fi
out=${IMAGE_OUT:-$target/image}

need_console
need_talkgate "$ARCH"
base=$target/image/base-$ARCH-$(cat board/image/{base.sh,packages} | sha256sum | cut -c1-12).tar
mkdir -p "$out" "${base%/*}"
[[ -f $base ]] || board/image/base.sh "$ARCH" "$base"
make_work_folder
as_root=()
((EUID == 0)) || as_root=(fakeroot)
KEYRING=$keyring VERSION=$version "${as_root[@]}" board/image/root.sh "$base" "$profile" "$work"

make_image() {
    local -A platform=([amd64]=x86_64-efi [arm64]=arm64-efi) loader=([amd64]=BOOTX64.EFI [arm64]=BOOTAA64.EFI)
    mkdir -p "$work/fat/EFI/BOOT" "$work/fat/talkgate"
    grub-mkstandalone --directory="$work/grub/${platform[$ARCH]}" --format="${platform[$ARCH]}" \
        --install-modules= --modules="$(<board/grub/modules)" --fonts= --locales= --themes= \
        --output="$work/fat/EFI/BOOT/${loader[$ARCH]}" boot/grub/grub.cfg=board/grub/grub.cfg
    grub-editenv "$work/fat/grubenv" set 'ORDER=A B' A_OK=1 A_TRY=0 B_OK=0 B_TRY=0
    mkfs.vfat -C -F 32 -n TALKGATE "$work/efi.vfat" $((64 * 1024)) >/dev/null
    mcopy -s -i "$work/efi.vfat" "$work"/fat/* ::
    # With the layout of a large file system, which it becomes.
    mkfs.ext4 -q -T default -L talkgate-data "$work/data.ext4" 64M >/dev/null
    genimage --loglevel 0 --config board/image/disk.cfg --rootpath "$work/fat" --tmppath "$work/tmp" \
        --inputpath "$work" --outputpath "$work"
    result=$out/talkgate-$profile.img
    mv "$work/disk.img" "$result"
}

make_bundle() {
    mkdir "$work/bundle"
    mv "$work/root.squashfs" "$work/bundle/root.img"
    sed -e "s/@PROFILE@/$profile/" -e "s/@VERSION@/$version/" board/rauc/manifest.raucm >"$work/bundle/manifest.raucm"
    # The root is compressed already.
    rauc bundle --cert="$CERT" --key="$KEY" --mksquashfs-args=-noD "$work/bundle" "$work/update.raucb"
    result=$out/talkgate-$profile-$version.raucb
    mv "$work/update.raucb" "$result"
}

if [[ $product == image ]]; then make_image; else make_bundle; fi
echo "Built $result"
[[ $keyring ]] || echo "It will refuse every update, because no CERT=FILE was given. See docs/guides/appliance.md."
