//! Behind a SIP core: third-party registration (7.3.2), asserted identities and route sets.

use sip::{Flow, Method};
use talkgate_tests::sim::*;

const UNKNOWN: &str = "141 user unknown to the participating function";
const ROUTES: [&str; 2] = ["<sip:192.0.2.10:5070;lr>", "<sip:edge.fire.example;lr>"];

/// One scripted handset plays the core, and all the users behind it.
fn behind(flow: fn(std::net::SocketAddr) -> Flow) -> (Net, Phone) {
    let flow = flow("192.0.2.10:5070".parse().unwrap());
    let mut net = Site::with(|site| site.0.sip_core = Some(flow)).start();
    let core = net.phone("core");
    net[core].tcp = flow != Flow::udp(flow.remote);
    (net, core)
}

fn identity(name: &str) -> String {
    format!("<{}>", id(&format!("unit-{name}")))
}

fn third_party(name: &str, expires: u32) -> Draft {
    Draft::new("REGISTER").header("To", identity(name)).header("Expires", expires)
}

/// The third-party REGISTER that encloses a handset's own, with these elements of mcptt-info.
fn enclosing(net: &mut Net, handset: Phone, info: &str) -> Draft {
    let own = net.register_draft(handset).info(text("mcptt-access-token", "token") + info);
    third_party(&net[handset].name.clone(), 600).part("message/sip", net.compose(handset, &own))
}

fn sign_on(net: &mut Net, core: Phone, name: &str) -> Phone {
    let handset = net.phone(name);
    let register = enclosing(net, handset, &text("mcptt-client-id", &net[handset].client_id.clone()));
    assert_eq!(net.send(core, register).assert_ok().expires(), Some(600));
    for draft in [net.settings_draft(handset, Answer::Automatic), net.affiliation_draft(handset, &[GROUP])] {
        net.send(core, asserted(draft, name)).assert_ok();
    }
    handset
}

fn asserted(draft: Draft, name: &str) -> Draft {
    draft.header("P-Asserted-Identity", format!("<tel:+15550100>, {}", identity(name)))
}

#[test]
fn users_who_share_the_cores_address_stay_apart() {
    let (mut net, core) = behind(Flow::udp);
    let [chief, _] = ["chief", "engine"].map(|name| sign_on(&mut net, core, name));
    let call = net.call_draft(chief).header("From", format!("{};tag=1", identity("engine")));
    net.send(core, call.clone()).assert_warning(404, UNKNOWN);
    net.send(core, asserted(call, "chief")).assert_ok();
    let invite = net[core].last(Method::Invite);
    assert_eq!(format!("<{}>", invite.uri()), identity("engine"));
    assert_eq!(info_of(invite).calling_user_id, Some(id("chief")));

    net.send(core, third_party("engine", 0)).assert_ok();
    assert_eq!(net.core.groups()[0].affiliated, [id("chief")]);
    net.assert_no_calls();
    net.assert_nothing_left();
}

#[test]
fn the_enclosed_register_is_found_beside_the_cores_other_parts() {
    let (mut net, core) = behind(Flow::udp);
    let chief = net.phone("chief");
    let register = enclosing(&mut net, chief, &uri("mcptt-request-uri", &id("engine")));
    net.send(core, register.part("application/3gpp-ims+xml", "<ims-3gpp version=\"1\"/>")).assert_ok();
    let cause = net.core.refusals(net.now).pop().unwrap().cause;
    assert_eq!(cause, "the handset asks for an MCPTT ID that is not this user's");
    net.send(core, asserted(net.call_draft(chief), "chief")).assert_warning(404, UNKNOWN);
}

#[test]
fn an_unreadable_body_leaves_the_handset_to_authorise_by_publish() {
    let (mut net, core) = behind(Flow::udp);
    let chief = net.phone("chief");
    let register = enclosing(&mut net, chief, "<unclosed>");
    net.send(core, register).assert_ok();
    let settings = asserted(net.settings_draft(chief, Answer::Automatic), "chief");
    net.send(core, settings.clone()).assert_warning(404, UNKNOWN);
    net.send(core, settings.info(text("mcptt-access-token", "token"))).assert_ok();
}

#[test]
fn a_refresh_keeps_the_call_and_another_handset_takes_the_identity_over() {
    let (mut net, core) = behind(Flow::udp);
    let [chief, engine, _] = ["chief", "engine", "ladder"].map(|name| sign_on(&mut net, core, name));
    net.send(core, asserted(net.call_draft(chief), "chief")).assert_ok();
    for refresh in [enclosing(&mut net, engine, ""), third_party("ladder", 600)] {
        net.send(core, refresh).assert_ok();
    }
    let received = |net: &Net| [Method::Invite, Method::Bye].map(|method| net[core].received(method).len());
    assert_eq!(received(&net), [2, 0]);

    sign_on(&mut net, core, "engine");
    assert_eq!((received(&net), net.core.summary().registrations), ([3, 1], 3));
}

#[test]
fn a_second_binding_is_reported_to_the_core() {
    let (mut net, core) = behind(Flow::udp);
    net.signed_on("chief");
    let registered = net.send(core, third_party("chief", 600));
    assert_eq!(info_of(registered.assert_ok()).multiple_devices_ind, Some(true));
}

#[test]
fn only_the_core_registers_others_and_asserts_identities() {
    let (mut net, core) = behind(Flow::udp);
    sign_on(&mut net, core, "chief");
    let direct = net.signed_on("visitor");
    net.send(direct, third_party("engine", 600)).assert_status(401);
    net.send(direct, third_party("chief", 0)).assert_status(401);
    let call = asserted(net.call_draft(direct), "chief").header("From", format!("{};tag=1", identity("chief")));
    net.send(direct, call).assert_warning(404, UNKNOWN);

    let vias = "SIP/2.0/UDP 192.0.2.10:5070;branch=z9hG4bK-core, SIP/2.0/UDP 192.0.2.99;branch=z9hG4bK-handset";
    net.send(core, third_party("engine", 600).header("Via", vias)).assert_status(403);
    net.send(core, third_party("nobody", 600)).assert_warning(403, "101 service authorisation failed");
    assert_eq!(net.core.summary().registrations, 2);
}

#[test]
fn a_handset_that_leaves_the_core_does_not_take_its_flow_along() {
    let (mut net, core) = behind(Flow::udp);
    let chief = net.phone("chief");
    let own = net.register_draft(chief).header("Call-ID", "kept");
    let register = third_party("chief", 600).part("message/sip", net.compose(chief, &own));
    net.send(core, register).assert_ok();
    net.send(core, asserted(net.pre_establish_draft(chief), "chief")).assert_ok();
    net.register_with(chief, own, PASSWORD).assert_ok();
    net.hang_up(core).assert_ok();
}

#[test]
fn the_route_set_is_echoed_and_followed() {
    let (mut net, core) = behind(Flow::udp);
    let [chief, _] = ["chief", "engine"].map(|name| sign_on(&mut net, core, name));
    let call = net.send(core, asserted(net.call_draft(chief), "chief").header("Record-Route", ROUTES.join(", ")));
    assert!(call.assert_ok().header_values("Record-Route").eq(ROUTES));
    net.send(core, third_party("engine", 0)).assert_ok();
    let byes = net[core].received(Method::Bye);
    let bye = byes.iter().find(|bye| bye.call_id() == call.request.call_id()).unwrap();
    assert!(bye.header_values("Route").eq(ROUTES));
}

#[test]
fn a_core_may_continue_a_dialog_on_another_connection() {
    let (mut net, core) = behind(Flow::tcp);
    let [chief, _] = ["chief", "engine"].map(|name| sign_on(&mut net, core, name));
    let call = net.send(core, asserted(net.call_draft(chief), "chief").header("Record-Route", ROUTES[0]));
    let dialog = net[core].dialogs.iter().find(|it| it.call_id == call.request.call_id()).unwrap().clone();
    let stranger = net.phone("visitor");
    net[stranger].tcp = true;
    net.send_in_dialog(stranger, &dialog, Draft::new("BYE")).assert_status(481);
    net[core].address.set_port(40000);
    net.send_in_dialog(core, &dialog, Draft::new("BYE")).assert_ok();
}
