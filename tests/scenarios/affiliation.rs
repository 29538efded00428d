//! Affiliation (9.2.2).

use bodies::pidf::AffiliationStatus;
use sip::Method;
use talkgate_tests::sim::*;

/// The groups of the first tuple in the handset's last NOTIFY, all of which must be affiliated.
fn notified_groups(net: &Net, phone: Phone) -> Vec<String> {
    let affiliations = net.last_presence(phone).tuples.remove(0).affiliations;
    assert!(affiliations.iter().all(|affiliation| affiliation.status == Some(AffiliationStatus::Affiliated)));
    affiliations.into_iter().filter_map(|affiliation| affiliation.group).collect()
}

fn two_groups() -> Site {
    Site::with(|site| _ = site.add_group("rescue", &["chief", "engine"]))
}

#[test]
fn each_publish_is_the_whole_set_and_is_notified_with_its_p_id() {
    let (mut net, [chief]) = two_groups().signed_on(["chief"]);
    assert_eq!(net.subscribe(chief, "presence", &id("chief")).assert_ok().expires(), Some(3600));
    assert!(notified_groups(&net, chief).is_empty());

    net.affiliate(chief, &[GROUP, &id("rescue")]).assert_ok();
    assert_eq!(notified_groups(&net, chief), [GROUP, &id("rescue")]);
    let document = net.last_presence(chief);
    assert_eq!((document.entity, document.p_id.as_deref()), (id("chief"), Some("p-1")));
    assert_eq!(document.tuples[0].id, net[chief].client_id);

    net.affiliate(chief, &[&id("rescue")]).assert_ok();
    assert_eq!(notified_groups(&net, chief), [id("rescue")]);
    net.send(chief, Draft::new("PUBLISH").header("Event", "presence").header("Expires", 0)).assert_ok();
    assert!(notified_groups(&net, chief).is_empty());
    net.assert_nothing_left();
}

#[test]
fn a_group_that_is_unknown_or_not_the_users_is_left_out_of_the_notification() {
    let (mut net, [ladder]) = two_groups().signed_on(["ladder"]);
    net.subscribe(ladder, "presence", &id("ladder")).assert_ok();
    net.affiliate(ladder, &[&id("rescue"), GROUP, &id("nowhere")]).assert_ok();
    assert_eq!(notified_groups(&net, ladder), [GROUP]);
    assert_eq!(net.core.refusals(net.now).len(), 2);
}

#[test]
fn a_first_publish_that_would_expire_gets_423() {
    let (mut net, [chief]) = Site::default().signed_on(["chief"]);
    let refused = net.send(chief, net.affiliation_draft(chief, &[GROUP]).header("Expires", 3600));
    assert_eq!(refused.assert_status(423).header("Min-Expires"), Some("4294967295"));
}

#[test]
fn an_affiliation_that_is_never_refreshed_lasts_as_long_as_the_registration() {
    let (mut net, [chief, engine]) = Site::default().affiliated(["chief", "engine"]);
    for _ in 0..6 {
        net.advance_secs(3000);
        net.register(chief).assert_ok();
        net.register(engine).assert_ok();
    }
    net.call(chief).assert_ok();
    assert!(net[engine].is_in_call());
}

#[test]
fn n2_keeps_the_groups_that_the_user_already_has() {
    let mut site = two_groups();
    site.user("chief").max_affiliations = Some(1);
    let (mut net, [chief]) = site.affiliated(["chief"]);
    net.subscribe(chief, "presence", &id("chief")).assert_ok();
    net.affiliate(chief, &[&id("rescue"), GROUP]).assert_warning(200, "102 too many simultaneous affiliations");
    assert_eq!(notified_groups(&net, chief), [GROUP]);
    assert!(net.affiliate(chief, &[&id("rescue")]).warnings().is_empty());
    assert_eq!(notified_groups(&net, chief), [id("rescue")]);
}

#[test]
fn configured_groups_are_affiliated_at_sign_on() {
    let site = Site::with(|site| site.user("engine").implicit_affiliations = vec![GROUP.into()]);
    let (mut net, [engine]) = site.signed_on(["engine"]);
    net.subscribe(engine, "presence", &id("engine")).assert_ok();
    assert_eq!(notified_groups(&net, engine), [GROUP]);
}

#[test]
fn each_handset_of_a_user_reads_its_own_tuple_first_and_is_invited() {
    let (mut net, [chief, portable, mobile]) = Site::default().affiliated(["chief", "engine", "engine"]);
    for phone in [portable, mobile] {
        net.subscribe(phone, "presence", &id("engine")).assert_ok();
        let tuples = net.last_presence(phone).tuples;
        assert_eq!((tuples.len(), &tuples[0].id), (2, &net[phone].client_id));
    }
    net.call(chief).assert_ok();
    assert!(net[portable].is_in_call() && net[mobile].is_in_call());
}

#[test]
fn a_filter_restricts_the_notification_to_one_client() {
    let (mut net, [portable, mobile]) = Site::default().affiliated(["engine", "engine"]);
    let filter = format!(
        r#"<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="1"><what>
        <include>//pidf:presence/pidf:tuple[@id="{}"]</include></what></filter></filter-set>"#,
        net[mobile].client_id
    );
    let draft = Draft::new("SUBSCRIBE").header("Event", "presence").info(uri("mcptt-request-uri", &id("engine")));
    net.send(portable, draft.part("application/simple-filter+xml", filter)).assert_ok();
    let ids: Vec<_> = net.last_presence(portable).tuples.into_iter().map(|tuple| tuple.id).collect();
    assert_eq!(ids, [net[mobile].client_id.clone()]);
}

#[test]
fn leaving_the_group_leaves_its_call() {
    let (mut net, [chief, engine, ladder]) = Site::default().in_call(["chief", "engine", "ladder"]);
    net.affiliate(ladder, &[]).assert_ok();
    assert_eq!(net[ladder].received(Method::Bye).len(), 1);
    assert!(net[chief].is_in_call() && net[engine].is_in_call());
    net.assert_nothing_left();
}
