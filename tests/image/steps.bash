# What the image must do, in the order in which run.sh tries it. Each step leaves the guest as the next needs it.
# shellcheck shell=bash disable=SC2154,SC2016

roster=(--users 3 --members 3)
radio_driver='basename $(readlink /sys/bus/pci/devices/0000:00:03.0/driver)'
gateway_process='/proc/$(systemctl show --value -p MainPID talkgate)'
fast_path_status="\$(grep -l 'Name:.fast-path' $gateway_process/task/*/status)"
capabilities="grep CapEff $gateway_process/status"

# Usage: group_call dpdk|socket
group_call() {
    eventually status_is ".driver == \"$1\""
    eventually ping -c 1 "$gateway"
    "$TALKGATE" bench handsets --gateway "$gateway:5060" --from "$handsets" "${roster[@]}" --turn 2 --seconds 6 --json \
        >"$work/call.json" 2>"$work/call.log" || fail "the call failed: $(cat "$work"/call.{log,json})"
    jq -e '.legs == 3 and .granted > 0 and .voice_heard > 0' "$work/call.json" >/dev/null || fail "nobody was heard"
    status_is '.fast_path.voice_forwarded > 0' || fail "the guest did not carry the voice"
    jq -r '"  \(.granted) of \(.presses) presses granted, \(.voice_heard) of \(.voice_expected) frames heard"' "$work/call.json"
}

# Usage: install_bundle NAME [--reboot]
install_bundle() {
    guest 'mkdir -p /run/stick && { mountpoint -q /run/stick || mount -r LABEL=STICK /run/stick; }'
    guest talkgate update "/run/stick/talkgate-qemu-$1.raucb" "${@:2}"
}

reboot_into() {
    end_shared_login
    # The reboot may close the connection before the command ends.
    install_bundle "$1" --reboot >"$work/update.log" 2>&1 || true
    grep -q 'boots next' "$work/update.log" || fail "the update was not installed: $(<"$work/update.log")"
}

# Usage: refuses NAME CAUSE
refuses() {
    ! install_bundle "$1" &>"$work/update.log" || fail "the bundle \"$1\" was installed"
    grep -q "$2" "$work/update.log" || fail "the bundle \"$1\" was refused for another cause: $(<"$work/update.log")"
}

first_boot_takes_the_site_and_keys() {
    power_on
    eventually guest true
    share_login
    expect "$(cut -d' ' -f3 "$work/known_hosts")" 'cat /efi/host-key.pub'
    expect 'left: .' 'echo "left: $(ls /efi/talkgate)."'
    guest cp /etc/talkgate/site.toml /data/site.sound
    expect 'squashfs ro' 'findmnt -no FSTYPE,OPTIONS /'
    (($(guest 'df --output=size -m /data | tail -n 1') > 2000)) || fail "the data partition has not grown"
    expect 'passwords: 0' 'echo "passwords: $(cut -d: -f2 /etc/shadow | grep -cv "^[*!]")"'
    guest -S none -o PubkeyAuthentication=no true 2>"$work/login.log" && fail "a login without a key worked"
    grep -qF 'Permission denied (publickey)' "$work/login.log" || fail "SSH offers more than keys: $(<"$work/login.log")"
    eventually says 'slot A runs first, and is good' 'talkgate update'
    expect 'running' 'systemctl is-system-running --wait || systemctl --failed'
    expect 'state: active' 'echo "state: $(cat /sys/class/watchdog/watchdog0/state)"'
}

dpdk_carries_a_call_on_vfio() {
    group_call dpdk
    expect vfio-pci "$radio_driver"
    expect 'user: talkgate' 'echo "user: $(ps -o user= -p $(systemctl show --value -p MainPID talkgate))"'
    # CAP_NET_ADMIN alone.
    expect 0000000000001000 "$capabilities"
    by_radio true || fail "SSH does not pass through the fast path"
}

# Usage: restart_with SETTING... They replace those in /etc/default/talkgate.
restart_with() {
    printf '%s\n' "$@" | guest 'cat >/etc/default/talkgate && systemctl restart talkgate'
}

the_gateway_has_priority_and_a_cpu_of_its_own() {
    local threads
    status_is .real_time || fail "the gateway has no real-time priority"
    threads=$(guest 'ps -L -o lwp=,pid=,class=,rtprio=,comm= -p $(systemctl show --value -p MainPID talkgate)')
    awk '$1 == $2 { core = $3 $4 } $5 ~ /^fast-path/ { fast = $3 $4 } $3 == "TS" { ordinary++ }
        END { exit !(core == "FF10" && fast == "FF11" && ordinary) }' <<<"$threads" || fail "the threads are: $threads"
    expect 'CPUs: 2.' "echo CPUs: \$(awk '/^Cpus_allowed_list/ { print \$2 }' $fast_path_status)."
    expect 'CPUs: 2.' 'echo "CPUs: $(nproc)."'
}

interrupts_of_the_nic() {
    guest cat /proc/interrupts | awk '/vfio/ { for (i = 2; $i ~ /^[0-9]+$/; i++) sum += $i } END { print sum + 0 }'
}

a_ping_interrupts() {
    ping -c 1 "$gateway" && status_is '.port.wakes_by == "interrupt"'
}

# Polling wakes the fast path over 1,000 times a second, and the timeout on an interrupt 50 times.
an_idle_gateway_is_woken_by_interrupts() {
    local pings=20 before interrupts wake_ups
    eventually a_ping_interrupts
    before=$(interrupts_of_the_nic)
    ping -q -c $pings -i 0.1 -w 60 "$gateway" >"$work/ping.log" || fail "pings were lost: $(<"$work/ping.log")"
    interrupts=$(($(interrupts_of_the_nic) - before))
    eventually a_ping_interrupts
    wake_ups=$(guest "status=$fast_path_status; cat \$status; sleep 3; cat \$status" |
        awk '/^voluntary/ { rise = $2 - last; last = $2 } END { print rise }')
    echo "  $radio: $interrupts interrupts for $pings pings, and $wake_ups wake-ups in 3 idle seconds"
    ((interrupts >= pings / 2)) || fail "the pings raised too few interrupts"
    ((wake_ups > 0 && wake_ups < 600)) || fail "the fast path polls"
}

dpdk_carries_calls_on_virtio_and_e1000e() {
    local nic
    for nic in virtio e1000e; do
        move_handsets_to $nic
        restart_with "RADIO=${pci_of[$nic]}"
        group_call dpdk
        expect vfio-pci "${radio_driver/${pci_of[e1000]}/${pci_of[$nic]}}"
        by_radio true || fail "SSH does not pass through $nic"
        # DPDK does not route an e1000e's MSI-X interrupts, so the gateway polls that one.
        [[ $nic == e1000e ]] || an_idle_gateway_is_woken_by_interrupts
    done
    move_handsets_to e1000
    guest ': >/etc/default/talkgate'
}

# On two CPUs, where the fast path and the control core can fill both.
ssh_and_storage_outlast_a_flood() {
    local flood before
    guest 'echo 0 >/sys/devices/system/cpu/cpu2/online'
    restart_with
    expect AllowedCPUs=0-2 'systemctl show --property=AllowedCPUs system.slice'
    eventually ping -c 1 "$gateway"
    before=$(guest talkgate status --json)
    "$TALKGATE" bench send --gateway "$gateway" --from 198.18.0.100 --sources 100 --domain bench.example --mix sip=3,junk \
        --rate 4000 --seconds "$patience" -- --no-pci --no-huge -m 128 --no-shconf --no-telemetry \
        --vdev "net_af_packet0,iface=$radio" &>"$work/flood.log" &
    flood=$!
    eventually status_is '.fast_path | .drop_not_sip > 3000 and .sip_to_core > 0'
    by_radio 'dd if=/dev/zero of=/data/flooded bs=1M count=8 conv=fsync status=none && rm /data/flooded' ||
        fail "a write over SSH did not finish in the flood"
    kill "$flood" || fail "the flood ended too soon: $(<"$work/flood.log")"
    wait "$flood" || true
    status_is ".pid == $(jq .pid <<<"$before")" || fail "the gateway restarted in the flood"
    eventually status_is .real_time
    guest 'echo 1 >/sys/devices/system/cpu/cpu2/online'
}

kill_the_gateway() {
    local pid
    pid=$(guest talkgate status --json | jq .pid)
    guest kill -KILL "$pid"
    eventually status_is ".pid != $pid and .driver == \"dpdk\""
}

the_console_is_served_and_a_call_is_recorded() {
    printf '\n[web]\nport = 443\n[recording]\ngroups = ["*"]\n' | guest 'cat >>/etc/talkgate/site.toml'
    guest systemctl restart talkgate
    group_call dpdk
    guest cat /etc/talkgate/state/authority.pem >"$work/authority.pem"
    eventually curl --fail --noproxy '*' --cacert "$work/authority.pem" --output "$work/console.html" "https://$gateway/"
    cmp "$work/console.html" "$CONSOLE/index.html" || fail "the image does not serve the console"
    guest 'talkgate recordings export --out /run/incident && talkgate recordings verify /run/incident' >/dev/null ||
        fail "the recording cannot be exported"
    (($(guest 'find /run/incident -name "*.wav" | wc -l') > 1)) || fail "the call was not recorded"
    guest 'rm -r /run/incident && cp /data/site.sound /etc/talkgate/site.toml && systemctl restart talkgate'
}

a_killed_gateway_comes_back() {
    kill_the_gateway
    expect vfio-pci "$radio_driver"
}

dpdk_carries_a_call_on_uio() {
    restart_with PORTS=uio_pci_generic
    group_call dpdk
    expect uio_pci_generic "$radio_driver"
}

# The kill leaves the XDP program on the NIC.
dpdk_carries_a_call_on_af_xdp_after_a_kill() {
    restart_with PORTS=af_xdp
    kill_the_gateway
    group_call dpdk
    expect af_xdp 'cat /run/talkgate-port/port'
    # CAP_BPF, CAP_NET_RAW and CAP_NET_ADMIN.
    expect 0000008000003000 "$capabilities"
}

# libxdp attaches its program only to a driver that knows XDP, which e1000 does not.
a_site_file_can_name_af_xdp_itself() {
    local eal='"--no-pci", "--no-huge", "-m", "256", "--no-shconf", "--vdev", "net_af_xdp0,iface=enp0s9"'
    guest "sed -i 's/^eal = .*/eal = [$eal]/' /etc/talkgate/site.toml"
    move_handsets_to virtio
    restart_with "RADIO=${pci_of[virtio]}"
    expect site 'cat /run/talkgate-port/port'
    eventually by_radio true
    move_handsets_to e1000
    guest 'cp /data/site.sound /etc/talkgate/site.toml && : >/etc/default/talkgate'
}

without_hugepages_it_steps_down_to_af_packet() {
    guest 'echo HUGEPAGES=0 >/etc/default/talkgate && systemctl stop talkgate && echo 0 >/proc/sys/vm/nr_hugepages'
    guest systemctl start --no-block talkgate
    group_call dpdk
    expect e1000 "$radio_driver"
    guest ': >/etc/default/talkgate'
}

two_cores_step_down_from_a_nic_with_one_queue() {
    guest 'systemctl stop talkgate && sed -i "s/^eal = .*/&\ncores = 2/" /etc/talkgate/site.toml'
    guest systemctl start --no-block talkgate
    group_call dpdk
    status_is '.fast_path_cores | length == 2' || fail "two cores do not run"
    expect 'the net_e1000_em port has 1 queue' 'cat /run/talkgate-port/failures'
    guest cp /data/site.sound /etc/talkgate/site.toml
}

without_dpdk_it_falls_back_with_an_alarm() {
    guest 'sed -i "s/^eal = .*/eal = [\"--mistake\"]/" /etc/talkgate/site.toml'
    guest systemctl restart --no-block talkgate
    group_call socket
    status_is 'any(.alarms[]; .kind == "driver" and (.text | test("vfio-pci: .*DPDK")))' || fail "there is no alarm"
    expect 0000000000000000 "$capabilities"
    by_radio true || fail "the box cannot be reached from the radio side"

    guest 'cp /data/site.sound /etc/talkgate/site.toml && systemctl restart talkgate'
    eventually status_is '.driver == "dpdk" and all(.alarms[]; .kind != "driver")'
    expect vfio-pci "$radio_driver"
}

a_site_on_trial_moves_the_nic_and_back() {
    local moved=198.18.0.9
    guest "sed -e 's/$gateway/$moved/' -e 's/^driver = .*//' /data/site.sound >/data/site.moved"
    # An emulated box can take longer to restart than these commands wait.
    guest talkgate apply /data/site.moved --confirm-within 1h &>"$work/apply.log" || cat "$work/apply.log"
    gateway=$moved group_call socket
    guest talkgate rollback &>"$work/apply.log" || cat "$work/apply.log"
    eventually status_is ".driver == \"dpdk\" and .address == \"$gateway:5060\""
    eventually by_radio true
}

a_stopped_gateway_stays_reachable() {
    guest systemctl stop talkgate
    eventually by_radio true
    guest systemctl start talkgate
}

forged_and_damaged_bundles_are_refused() {
    refuses forged 'signature verification failed'
    refuses damaged 'Input/output error'
    expect 'B_OK=0' 'grub-editenv /efi/grubenv list'
}

an_update_keeps_the_state() {
    local identity='cat /etc/machine-id /etc/talkgate/site.toml /etc/talkgate/state/note | sha256sum' before
    guest 'echo kept >/etc/talkgate/state/note'
    before=$(guest "$identity")
    reboot_into second
    eventually says 'slot B runs second, and is good' 'talkgate update'
    expect "$before" "$identity"
    expect 'starting DPDK' 'journalctl --boot=-1 --unit=talkgate'
    group_call dpdk
}

start_of_slot_a() {
    dd if="$work/disk.img" bs=1M skip=65 count=1 status=none | cksum
}

a_power_cut_during_an_update_loses_nothing() {
    local before deadline=$((SECONDS + patience)) installer
    before=$(start_of_slot_a)
    install_bundle second &>"$work/update.log" &
    installer=$!
    while [[ $(start_of_slot_a) == "$before" ]]; do
        ((SECONDS < deadline)) || fail "slot A was never written: $(<"$work/update.log")"
        sleep 0.05
    done
    cut_power
    ! wait "$installer" || fail "the update ended before the power was cut"
    mtype -i "$work/disk.img@@1M" ::grubenv | grep -x A_OK=0 >/dev/null || fail "the half-written slot is not marked bad"
    grub_chooses B
}

# Usage: spoil_grubenv <CONTENT
spoil_grubenv() {
    cat >"$work/grubenv"
    mcopy -o -i "$work/disk.img@@1M" "$work/grubenv" ::grubenv
}

# Slot B is the proven one. A cut while Linux rewrites the file leaves it empty, or with only a part of what it held.
a_spoilt_grubenv_boots_the_proven_slot() {
    cut_power
    printf '# GRUB Environment Block\nORDER=A B\nA_OK=1\n####' | spoil_grubenv
    grub_chooses B
    spoil_grubenv </dev/null
    power_on
    eventually says 'slot B runs second, and is good' 'talkgate update'
    expect 'ORDER=B A B_OK=1 B_TRY=0 A_OK=0 A_TRY=0 PROVEN=B' 'grub-editenv /efi/grubenv list | xargs'
    expect kept 'cat /etc/talkgate/state/note'
}

an_unhealthy_update_is_rolled_back() {
    reboot_into deaf
    eventually says 'slot A runs deaf, and is on trial' 'talkgate update'
    refuses second 'has yet to pass its health check'
    eventually says 'slot B runs second, and is good' 'talkgate update'
    expect 'rolled back from deaf in slot A: talkgate: the gateway does not answer SIP' 'talkgate update'
}

a_box_with_no_site_keeps_an_update() {
    guest rm /etc/talkgate/site.toml
    reboot_into second
    eventually says 'slot A runs second, and is good' 'talkgate update'
    guest 'cp /data/site.sound /etc/talkgate/site.toml && systemctl start talkgate'
}

byes_from_the_gateway() {
    grep -aoF 'BYE sip:user' "$work/radio.pcap" | wc -l || true
}

the_power_button_ends_calls_and_stops_the_box() {
    local before
    eventually ping -c 1 "$gateway"
    "$TALKGATE" bench hold --gateway "$gateway:5060" --from "$handsets" "${roster[@]}" --leave &>"$work/call.log" ||
        fail "no call was set up: $(<"$work/call.log")"
    status_is '.legs == 3' || fail "the call is not running"
    before=$(byes_from_the_gateway)
    press_power_button
    eventually is_off
    wait "$qemu" || fail "QEMU failed"
    qemu=''
    (($(byes_from_the_gateway) >= before + 3)) || fail "the handsets were not sent BYE"
    # The data partition is the fourth, after 1 + 64 + 768 + 768 MiB.
    dumpe2fs -h "$work/disk.img?offset=$((1601 << 20))" >"$work/data.log" 2>&1 || fail "$(<"$work/data.log")"
    ! grep -q needs_recovery "$work/data.log" || fail "the data partition was not unmounted"
}

slots_booted() {
    grep -ao 'booting slot [AB]' "$work/console.log" | awk '{ printf "%s", $3 }'
}

has_booted_since() {
    [[ $(slots_booted) != "$1" ]]
}

# Usage: grub_chooses SLOT. The power is cut as soon as it has.
grub_chooses() {
    local before
    before=$(slots_booted)
    power_on
    eventually has_booted_since "$before"
    cut_power
    [[ $(slots_booted) == "$before$1" ]] || fail "GRUB booted $(slots_booted), and not $before$1"
}

three_failed_boots_lead_to_the_other_slot() {
    local slot
    for slot in A A A B B B A; do grub_chooses $slot; done
}
