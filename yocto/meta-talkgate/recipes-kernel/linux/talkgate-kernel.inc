FILESEXTRAPATHS:prepend:talkgate-os := "${THISDIR}/files:"

SRC_URI:append:talkgate-os = " file://talkgate.cfg"
