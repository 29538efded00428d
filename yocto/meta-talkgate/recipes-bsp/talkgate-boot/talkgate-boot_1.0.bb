SUMMARY = "Talkgate's EFI partition"
DESCRIPTION = "A FAT file system with GRUB, the slots' state, and the folder from which first boot takes the site file."
SECTION = "bootloaders"
LICENSE = "Apache-2.0 & GPL-3.0-only"
LIC_FILES_CHKSUM = "file://LICENSE;md5=3b83ef96387f14655fc854ddc3c6bd57"

DEPENDS = "dosfstools-native grub-efi grub-native mtools-native"

# The source is the checkout that holds this layer.
# nooelint: oelint.vars.fileextrapaths oelint.vars.outofcontext
FILESEXTRAPATHS:prepend := "${THISDIR}/../../../..:"
SRC_URI = "\
    file://LICENSE \
    file://board/grub \
"

S = "${UNPACKDIR}"
B = "${WORKDIR}/build"

inherit deploy nopackages

# nooelint: oelint.file.requirenotfound
require conf/image-uefi.conf

GRUB_FORMAT = "${@'arm64' if d.getVar('TARGET_ARCH') == 'aarch64' else 'x86_64'}-efi"

do_compile[cleandirs] = "${B}"
do_compile() {
    install -d fat${EFIDIR} fat/talkgate
    grub-mkstandalone --directory=${STAGING_LIBDIR}/grub/${GRUB_FORMAT} --format=${GRUB_FORMAT} \
        --install-modules="$(cat ${S}/board/grub/modules)" --modules=part_gpt --fonts= --locales= --themes= \
        --output=fat${EFIDIR}/${EFI_BOOT_IMAGE} boot/grub/grub.cfg=${S}/board/grub/grub.cfg
    grub-editenv fat/grubenv set 'ORDER=A B' A_OK=1 A_TRY=0 B_OK=0 B_TRY=0
    mkfs.vfat -C -F 32 -n TALKGATE talkgate-efi.vfat 65536
    mcopy -s -i talkgate-efi.vfat fat/* ::
}

do_deploy() {
    install -m 0644 ${B}/talkgate-efi.vfat ${DEPLOYDIR}
}
addtask deploy after do_compile before do_build

PACKAGE_ARCH = "${MACHINE_ARCH}"
COMPATIBLE_HOST = "(x86_64|aarch64).*-linux"
