SUMMARY = "MCPTT gateway"
DESCRIPTION = "The Talkgate daemon and command line, with its console and the units, scripts and settings of a board profile."
SECTION = "net"
LICENSE = "Apache-2.0"
LIC_FILES_CHKSUM = "file://LICENSE;md5=3b83ef96387f14655fc854ddc3c6bd57"

DEPENDS = "clang-native dpdk"

# The source is the checkout that holds this layer. The console's files are the same for every machine, and come from
# `make console` there, since no layer that this one needs has Node.
# nooelint: oelint.vars.fileextrapaths oelint.vars.outofcontext
FILESEXTRAPATHS:prepend := "${THISDIR}/../../../..:"
SRC_URI = "\
    file://Cargo.lock;subdir=source \
    file://Cargo.toml;subdir=source \
    file://LICENSE;subdir=source \
    file://board;subdir=source \
    file://docs;subdir=source \
    file://fastpath;subdir=source \
    file://firmware;subdir=source \
    file://target/share/talkgate/console;subdir=source \
    file://tests;subdir=source \
"

require talkgate-crates.inc

S = "${UNPACKDIR}/source"

inherit cargo features_check pkgconfig systemd useradd

REQUIRED_DISTRO_FEATURES = "systemd usrmerge"

# The console's sound and the export of recordings load the codec at run time.
PACKAGECONFIG ??= "${@bb.utils.contains('BBFILE_COLLECTIONS', 'multimedia-layer', 'amr-wb', '', d)}"
PACKAGECONFIG[amr-wb] = ",,,opencore-amr vo-amrwbenc"

# Outside talkgate-os this installs the service alone.
TALKGATE_PROFILE ??= "package"

# For bindgen, which reads DPDK's headers.
export LIBCLANG_PATH = "${STAGING_LIBDIR_NATIVE}"
export BINDGEN_EXTRA_CLANG_ARGS = "${HOST_CC_ARCH}${TOOLCHAIN_OPTIONS} --target=${TARGET_SYS}"

do_install:append() {
    DESTDIR="${D}" CONSOLE="${S}/target/share/talkgate/console" "${S}/board/install" "${TALKGATE_PROFILE}"
    if [ -z "${@bb.utils.filter('PACKAGECONFIG', 'amr-wb', d)}" ]; then
        bbwarn "Without meta-multimedia's AMR-WB codec the console has no sound, and recordings cannot be exported"
    fi
}

SYSTEMD_SERVICE:${PN} = "talkgate.service"

# The number is fixed, because the data partition outlives a release.
USERADD_PACKAGES = "${PN}"
GROUPADD_PARAM:${PN} = "--system --gid 900 talkgate"
USERADD_PARAM:${PN} = "--system --uid 900 --gid talkgate --home-dir ${localstatedir}/lib/talkgate --no-create-home --shell /sbin/nologin talkgate"

PACKAGE_ARCH = "${MACHINE_ARCH}"

FILES:${PN} += "/boot /data /efi ${nonarch_libdir}/sysusers.d ${nonarch_libdir}/talkgate ${nonarch_libdir}/tmpfiles.d ${systemd_unitdir}"

# DPDK loads its drivers at run time. The scripts are written for the full tools, not for BusyBox's.
RDEPENDS:${PN} += "coreutils dpdk grep iproute2 kmod sed udev util-linux-setpriv"
