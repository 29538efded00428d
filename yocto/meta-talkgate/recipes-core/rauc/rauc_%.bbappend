# Only the health check may mark a slot good, and the configuration is the board's.
RRECOMMENDS:${PN}:remove:talkgate-os = "${PN}-mark-good virtual-rauc-conf"
