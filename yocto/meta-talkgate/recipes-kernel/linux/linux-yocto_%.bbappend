require recipes-kernel/linux/talkgate-kernel.inc
