SUMMARY = "Talkgate appliance"
DESCRIPTION = "A disk with two read-only root slots and a data partition, and the root that an update carries."
SECTION = "images"
LICENSE = "Apache-2.0"

inherit core-image features_check

REQUIRED_DISTRO_FEATURES = "rauc systemd usrmerge"

IMAGE_FEATURES += "read-only-rootfs ssh-server-openssh"
IMAGE_LINGUAS = ""
IMAGE_INSTALL = "\
    ${CORE_IMAGE_EXTRA_INSTALL} \
    dosfstools \
    e2fsprogs-e2fsck \
    e2fsprogs-resize2fs \
    ethtool \
    gawk \
    grub-editenv \
    kernel-image \
    kernel-modules \
    os-release \
    packagegroup-core-boot \
    rauc \
    systemd-networkd \
    talkgate \
    util-linux-mount \
    util-linux-partx \
    util-linux-sfdisk \
    util-linux-umount \
"

IMAGE_FSTYPES = "squashfs wic wic.bmap"
# nooelint: oelint.vars.specific
IMAGE_TYPEDEP:wic = "squashfs"
WKS_FILE = "talkgate.wks.in"
WKS_FILE_DEPENDS = "bmaptool-native e2fsprogs-native"
do_image_wic[depends] += "talkgate-boot:do_deploy"

# The certificates whose signatures the box accepts on an update.
RAUC_CERT_FILE ??= ""
TALKGATE_KEYRING ?= "${RAUC_CERT_FILE}"
do_rootfs[file-checksums] += "${@'${TALKGATE_KEYRING}:True' if d.getVar('TALKGATE_KEYRING') else ''}"

ROOTFS_POSTPROCESS_COMMAND += "talkgate_install_keyring talkgate_name_release"

talkgate_install_keyring() {
    if [ -z "${TALKGATE_KEYRING}" ]; then
        bbwarn "This image will refuse every update, because neither RAUC_CERT_FILE nor TALKGATE_KEYRING is set"
    elif grep -q 'PRIVATE KEY' "${TALKGATE_KEYRING}"; then
        bbfatal "${TALKGATE_KEYRING} holds a private key, which must not go into an image"
    else
        install -m 0644 "${TALKGATE_KEYRING}" ${IMAGE_ROOTFS}${sysconfdir}/rauc/keyring.pem
    fi
}

talkgate_name_release() {
    printf 'IMAGE_ID=talkgate-%s\nIMAGE_VERSION=%s\n' "${TALKGATE_PROFILE}" "${DISTRO_VERSION}" \
        >>${IMAGE_ROOTFS}${nonarch_libdir}/os-release
}
