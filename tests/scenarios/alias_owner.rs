//! A foreign server, written out as text, uses an alias that the gateway owns (9A.2.2.3).

use bodies::AliasHolders;
use sip::Method;
use talkgate_tests::sim::*;

use crate::across_aliases::{TANKER, THEIRS, in_city, in_county, scene, take};
use crate::across_scripted::{CONTROLLING, FOREIGNER, naming, with_peer};
use crate::aliases::with_roles;

#[test]
fn another_makers_server_activates_follows_and_resolves_an_alias() {
    let mut site = with_roles();
    site.0.aliases[1].users.push(FOREIGNER.into());
    let (mut net, peer) = with_peer(site);
    let (pump, engine) = (id("pump"), net.signed_on("engine"));
    let request = |method, alias: &str, expires: u32| {
        naming(Draft::new(method).to(CONTROLLING), alias, FOREIGNER)
            .header("Event", "presence")
            .header("Expires", expires)
    };
    let subscribe = |alias: &str, tuple: &str, expires| {
        let filter = format!(
            r#"<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>
            <ns-binding prefix="mcpttPIFA10" urn="urn:3gpp:ns:mcpttPresInfoFA:1.0"/></ns-bindings><filter id="1"><what>
            <include>//pidf:presence/pidf:tuple[@id="{tuple}"]</include></what></filter></filter-set>"#
        );
        request("SUBSCRIBE", alias, expires).part("application/simple-filter+xml", filter)
    };
    let pidf = format!(
        r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="{pump}">
        <tuple id="{FOREIGNER}"><status><f:functionalAlias/></status></tuple><f:p-id-fa>7</f:p-id-fa></presence>"#
    );
    let publish = |alias: &str, expires| request("PUBLISH", alias, expires).part("application/pidf+xml", &pidf);
    let last = |net: &Net| part_of::<AliasHolders, _>(net[peer].last(Method::Notify));
    for (draft, status) in [
        (publish(&pump, 60), 423),
        (publish(&id("unheard-of"), u32::MAX), 403),
        (publish(&id("command"), u32::MAX), 403),
        (request("PUBLISH", &pump, u32::MAX).part("application/pidf+xml", pidf.replace(&pump, &id("other"))), 403),
        (subscribe(&pump, &pump, 60), 423),
        (subscribe(&id("unheard-of"), &id("unheard-of"), 0), 403),
        (subscribe(&pump, &id("engine"), u32::MAX), 403),
        (subscribe(&pump, FOREIGNER, u32::MAX), 200),
    ] {
        net.send(peer, draft).assert_status(status);
    }
    assert_eq!(last(&net).users, [""; 0]);
    net.send(peer, publish(&pump, u32::MAX)).assert_ok();
    net.activate(engine, &["pump"], false).assert_ok();
    assert_eq!((last(&net).users, last(&net).p_id), (vec![FOREIGNER.to_owned()], Some("7".into())));
    net.send(peer, subscribe(&pump, &pump, 0)).assert_ok();
    assert_eq!(last(&net).users, [FOREIGNER.to_owned(), id("engine")]);
    net.send(peer, publish(&pump, 0)).assert_ok();
    assert_eq!(last(&net).users, [""; 0]);
    crate::schemas::assert_valid(&net.sent, 1, "sent-alias-xml");
}

#[test]
fn a_peer_that_writes_to_an_alias_is_told_of_its_holder() {
    let (mut incident, [chief, _], [_, tanker]) = scene(|_, _| {});
    in_county(&mut incident, tanker, take(false)).assert_ok();
    // Another make leaves the alias to its owner.
    incident.set_rewrite(|message| {
        let Some((head, body)) = message.split_once("\r\n\r\n").filter(|_| message.starts_with("MESSAGE ")) else {
            return message.to_owned();
        };
        let indication = "<anyExt><call-to-functional-alias-ind>true</call-to-functional-alias-ind></anyExt>";
        let longer = body.replace("</mcdata-Params>", &format!("{indication}</mcdata-Params>"));
        let [old, new] = [body, &longer].map(|it| format!("Content-Length: {}", it.chars().count()));
        format!("{}\r\n\r\n{longer}", head.replace(&old, &new))
    });
    in_city(&mut incident, chief, |net, phone| net.write(phone, Draft::sds_to_user(&id(THEIRS)), 1, "hello"));
    let redirection = incident.crossed.iter().find(|it| it.payload.starts_with(b"SIP/2.0 300")).unwrap();
    assert!(String::from_utf8_lossy(&redirection.payload).contains(&id(TANKER)));
}
