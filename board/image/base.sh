#!/bin/bash
# Makes a tar file of the Debian system under the image, with none of Talkgate's files in it.
#
# Usage: board/image/base.sh amd64|arm64 OUT.tar
set -euo pipefail
here=$(dirname "$(realpath "$0")")
arch=$1 out=$2
suite=bookworm

# shellcheck disable=SC2016 # apt expands these
mapfile -t sources < <(apt-get indextargets --format 'deb $(REPO_URI) $(CODENAME) main' 'Origin: Debian' 'Component: main' |
    grep -E " $suite(-updates|-security)? " | sort -u)
if ((${#sources[@]} == 0)); then
    echo "base.sh: apt knows no source of Debian $suite. Build on Debian 12, after apt-get update" >&2
    exit 1
fi

options=(--variant=essential --architectures="$arch" --format=tar
    --include="$(sed -e '/^#/d' -e "s/ARCH/$arch/g" "$here/packages" | xargs)")
for unused in /usr/share/{man,info,locale,doc}/'*' \
    /lib/modules/'*'/kernel/{sound,net/{wireless,mac80211,bluetooth},fs/{xfs,btrfs,ocfs2,gfs2,nfs,nfsd,smb,ceph,f2fs}}/'*' \
    /lib/modules/'*'/kernel/drivers/{gpu,media,staging,infiniband,comedi,iio,isdn,bluetooth,net/wireless,scsi/'*'}/'*'; do
    options+=(--dpkgopt="path-exclude=$unused")
done
# The initramfs only has to find the root slot: on SATA, NVMe, USB, eMMC or a virtual disk.
modules='squashfs sd_mod ahci ahci_platform ata_piix nvme usb-storage uas xhci-pci xhci-plat-hcd ehci-pci
    mmc_block sdhci-pci sdhci-acpi virtio_pci virtio_blk'
# shellcheck disable=SC2016 # mmdebstrap gives each hook the root as $1
options+=(--dpkgopt='path-include=/usr/share/doc/*/copyright'
    --setup-hook='mkdir -p "$1/etc/initramfs-tools/conf.d" "$1/usr/share/initramfs-tools/modules.d"'
    --setup-hook='printf "%s\n" MODULES=list RESUME=none FSTYPE=squashfs >"$1/etc/initramfs-tools/conf.d/talkgate"'
    --setup-hook="printf '%s\n' $(xargs <<<"$modules") >\"\$1/usr/share/initramfs-tools/modules.d/talkgate\"")

run=()
if [[ $arch != "$(dpkg --print-architecture)" ]]; then
    [[ $arch == arm64 ]] || { echo "base.sh: an $arch image needs an $arch machine to build it" >&2; exit 1; }
    run=("$here/emulate-arm64.sh")
    options+=(--mode=root --skip=check/qemu --skip=chroot/mount/sys)
fi
"${run[@]}" mmdebstrap "${options[@]}" "$suite" "$out.part" "${sources[@]}"
mv "$out.part" "$out"
