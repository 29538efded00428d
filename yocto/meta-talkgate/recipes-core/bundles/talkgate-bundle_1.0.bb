# nooelint: oelint.var.mandatoryvar.SRC_URI
SUMMARY = "Talkgate update"
DESCRIPTION = "The appliance's root as a RAUC bundle, signed with RAUC_KEY_FILE and RAUC_CERT_FILE."
SECTION = "images"
LICENSE = "Apache-2.0"

inherit bundle

RAUC_BUNDLE_COMPATIBLE = "talkgate-${TALKGATE_PROFILE}"
RAUC_BUNDLE_FORMAT = "verity"
RAUC_BUNDLE_SLOTS = "rootfs"
RAUC_BUNDLE_VERSION = "${DISTRO_VERSION}"

RAUC_SLOT_rootfs = "talkgate-image"
RAUC_SLOT_rootfs[fstype] = "squashfs"
RAUC_SLOT_rootfs[rename] = "root.img"
