#!/bin/bash
# Boots the image in QEMU, emulated and in a network namespace of its own, and takes it through calls, faults and updates.
# The console, the radio side's capture and the disk stay in target/test-image.
# With steps named, only those follow the first boot. A step that is about slot B needs an_update_keeps_the_state.
#
# Usage: [TALKGATE=FILE] [PATIENCE=SECONDS] tests/image/run.sh [STEP...]
cd "$(dirname "$0")/../.." || exit
# shellcheck source=board/build.bash
source board/build.bash
PATH+=:$target/unpacked/bin
work=$target/test-image
# shellcheck source=tests/image/guest.bash
source tests/image/guest.bash
# shellcheck source=tests/image/steps.bash
source tests/image/steps.bash
# shellcheck source=tests/image/materials.bash
source tests/image/materials.bash

steps=(first_boot_takes_the_site_and_keys
    dpdk_carries_a_call_on_vfio
    the_gateway_has_priority_and_a_cpu_of_its_own
    an_idle_gateway_is_woken_by_interrupts
    the_console_is_served_and_a_call_is_recorded
    a_killed_gateway_comes_back
    dpdk_carries_calls_on_virtio_and_e1000e
    ssh_and_storage_outlast_a_flood
    dpdk_carries_a_call_on_uio
    dpdk_carries_a_call_on_af_xdp_after_a_kill
    a_site_file_can_name_af_xdp_itself
    without_hugepages_it_steps_down_to_af_packet
    two_cores_step_down_from_a_nic_with_one_queue
    without_dpdk_it_falls_back_with_an_alarm
    a_site_on_trial_moves_the_nic_and_back
    a_stopped_gateway_stays_reachable
    forged_and_damaged_bundles_are_refused
    an_update_keeps_the_state
    a_power_cut_during_an_update_loses_nothing
    a_spoilt_grubenv_boots_the_proven_slot
    an_unhealthy_update_is_rolled_back
    a_box_with_no_site_keeps_an_update
    the_power_button_ends_calls_and_stops_the_box
    three_failed_boots_lead_to_the_other_slot)

if [[ ${1:-} != --isolated ]]; then
    (($#)) || set -- "${steps[@]:1}"
    for step; do
        [[ " ${steps[*]:1} " == *" $step "* ]] || fail "there is no step \"$step\". Choose from: ${steps[*]:1}"
    done
    need_console
    need_talkgate amd64
    rm -rf "$work"
    mkdir -p "$work"
    echo "building the image and the bundles"
    make_materials
    as_root=()
    ((EUID == 0)) || as_root=(--map-root-user)
    exec unshare "${as_root[@]}" --net tests/image/run.sh --isolated "$@"
fi

clean_up() {
    [[ $qemu ]] || return 0
    guest journalctl --no-pager --merge --output=short-monotonic &>"$work/journal.log" || true
    cut_power
    jobs -p | xargs --no-run-if-empty kill 2>/dev/null || true
    echo "The logs are in $work" >&2
}
trap clean_up EXIT
trap 'exit 1' INT TERM HUP
[[ -z $(ip -brief address show up) ]] || fail "the network namespace is not empty"
make_network

for step in "${steps[0]}" "${@:2}"; do
    printf '%4d s  %s\n' "$SECONDS" "${step//_/ }"
    "$step"
done
printf '%4d s  passed\n' "$SECONDS"
