//! Functional aliases between servers (9A.2.2), and their binding to groups (9A.4).

use std::time::Duration;

use bodies::ConferenceInfo;
use bodies::alias::Status;
use mcptt::config::{Alias, Member, MutualAid, Peer, Protection, Right, Service};
use sip::{Flow, Method};
use talkgate_tests::sim::*;
use wire::floor::Text;

use crate::aliases::{notified, watch, with_roles};
use crate::fleet_private::{At, from, spread};
use crate::fleet_roaming::{arrive, radio};

pub(crate) const TANKER: &str = "tanker@county.example";
pub(crate) const THEIRS: &str = "command@county.example";

fn command(name: &str) -> Alias {
    let users = ["chief", "engine", TANKER].map(id).into();
    Alias { id: id(name), users, max_activations: Some(1), allow_takeover: true }
}

fn empower(site: &mut Site, names: &[&str]) {
    for right in [Right::TakeoverFunctionalAliasOtherUser, Right::QueryFunctionalAliasOtherUser] {
        names.iter().for_each(|name| site.set_right(name, right, true));
    }
}

/// The county owns [`THEIRS`]. The engine and the tanker watch their aliases, and the engine may join the county's group.
pub(crate) fn scene(change: impl FnOnce(&mut Site, &mut Site)) -> (Incident, [Phone; 2], [Phone; 2]) {
    let mut incident = Incident::with(|city, county| {
        city.0.aliases = with_roles().0.aliases;
        county.0.aliases = vec![command(THEIRS)];
        county.group().members.push(Member::new(&id("engine")));
        empower(city, &["chief", "engine"]);
        empower(county, &[TANKER]);
        change(city, county);
    });
    let (city, county) = incident.crews(["chief", "engine"], ["captain", "tanker"]);
    watch(&mut incident.city, city[1], "engine").assert_ok();
    watch(&mut incident.county, county[1], TANKER).assert_ok();
    (incident, city, county)
}

pub(crate) fn in_city(incident: &mut Incident, phone: Phone, act: impl FnOnce(&mut Net, Phone) -> Outcome) -> Outcome {
    let outcome = act(&mut incident.city, phone);
    incident.settle();
    incident.city.outcome(phone, &outcome)
}

pub(crate) fn in_county(
    incident: &mut Incident,
    phone: Phone,
    act: impl FnOnce(&mut Net, Phone) -> Outcome,
) -> Outcome {
    let outcome = act(&mut incident.county, phone);
    incident.settle();
    incident.county.outcome(phone, &outcome)
}

pub(crate) fn take(take_over: bool) -> impl FnOnce(&mut Net, Phone) -> Outcome {
    move |net, phone| net.activate(phone, &[THEIRS], take_over)
}

fn give_up(net: &mut Net, phone: Phone) -> Outcome {
    net.activate(phone, &[], false)
}

fn call(kind: &'static str, alias: &'static str) -> impl FnOnce(&mut Net, Phone) -> Outcome {
    move |net, phone| net.send(phone, net.private_draft(phone, kind, &[alias]).to_alias())
}

/// Whom a call to the alias is sent on to.
fn holder(outcome: Outcome) -> Option<String> {
    (outcome.response().status() != 403).then(|| info_of(outcome.assert_status(300)).request_uri.unwrap())
}

fn told(net: &Net, phone: Phone) -> Vec<Status> {
    notified(net, phone).into_iter().map(|(_, status)| status).collect()
}

#[test]
fn a_peers_alias_is_activated_taken_over_watched_and_given_up() {
    for is_protected in [false, true] {
        let (mut incident, [chief, engine], [captain, tanker]) = scene(|city, county| {
            for site in [city, county].into_iter().filter(|_| is_protected) {
                site.add_keys(Protection::Optional);
                site.0.peers[0].spk = Some(keys::spk());
            }
        });
        in_city(&mut incident, chief, |net, phone| watch(net, phone, TANKER)).assert_ok();
        in_city(&mut incident, engine, take(false)).assert_ok();
        assert_eq!(notified(&incident.city, engine), [(id(THEIRS), Status::Activated)]);
        assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), Some(id("engine")));

        in_county(&mut incident, tanker, take(true)).assert_ok();
        assert_eq!([told(&incident.city, engine), told(&incident.city, chief)], [vec![], vec![Status::Activated]]);
        in_city(&mut incident, engine, take(false)).assert_ok();
        assert_eq!(told(&incident.city, engine), [Status::TakeOverPossible]);
        in_city(&mut incident, engine, take(true)).assert_ok();
        assert_eq!([told(&incident.city, engine), told(&incident.county, tanker)], [vec![Status::Activated], vec![]]);
        assert_eq!(told(&incident.city, chief), []);

        in_city(&mut incident, engine, give_up).assert_ok();
        assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), None);
        let is_plain = |it: &Crossing| String::from_utf8_lossy(&it.payload).contains(THEIRS);
        assert_eq!(incident.crossed.iter().any(is_plain), !is_protected && !keys::is_everything_protected());
    }
}

#[test]
fn an_owner_refuses_a_user_that_it_does_not_list_and_a_take_over_needs_the_right_at_home() {
    let (mut incident, [_, engine], [_, tanker]) =
        scene(|city, _| city.set_right("engine", Right::TakeoverFunctionalAliasOtherUser, false));
    in_county(&mut incident, tanker, take(false)).assert_ok();
    in_city(&mut incident, engine, take(true)).assert_ok();
    assert_eq!([told(&incident.city, engine), told(&incident.county, tanker)], [vec![], vec![Status::Activated]]);
    in_county(&mut incident, tanker, |net, phone| net.activate(phone, &["pump"], false)).assert_ok();
    assert_eq!(told(&incident.county, tanker), []);
    assert!(incident.county.core.refusals(incident.county.now).pop().unwrap().cause.contains("may not act as"));
    let ladder = incident.city.signed_on("ladder");
    in_city(&mut incident, ladder, |net, phone| watch(net, phone, TANKER)).assert_status(403);
}

#[test]
fn a_short_message_to_a_peers_alias_is_redirected_to_its_holder() {
    let (mut incident, [chief, _], [_, tanker]) = scene(|_, _| {});
    let info = "<request-type>one-to-one-sds</request-type>\
        <anyExt><call-to-functional-alias-ind>true</call-to-functional-alias-ind></anyExt>";
    let write = |net: &mut Net, phone| {
        net.write(phone, Draft::sds_to_user(&id(THEIRS)).part(sds::INFO, sds::info(info)), 1, "hello")
    };
    in_city(&mut incident, chief, write).assert_warning(403, "145 unable to determine called party");
    in_county(&mut incident, tanker, take(false)).assert_ok();
    let outcome = in_city(&mut incident, chief, write);
    let response = outcome.assert_status(300);
    let parts = bodies::Parts::parse(response.content_type(), response.body()).unwrap();
    assert_eq!(parts.get::<bodies::mcdata::McdataInfo>().unwrap().unwrap().request_uri, Some(id(TANKER)));
}

#[test]
fn a_peers_alias_is_called_on_demand_and_by_refer() {
    let (mut incident, [chief, engine], [_, tanker]) = scene(|_, _| {});
    assert_eq!(holder(in_city(&mut incident, chief, call(PRIVATE, THEIRS))), None);
    in_county(&mut incident, tanker, take(false)).assert_ok();
    assert_eq!(holder(in_city(&mut incident, chief, call(PRIVATE, THEIRS))), Some(id(TANKER)));
    in_city(&mut incident, chief, call(FIRST_TO_ANSWER, THEIRS)).assert_ok();
    assert_eq!(info_of(incident.county[tanker].last(Method::Invite)).called_functional_alias_uri, Some(id(THEIRS)));
    let ladder = incident.city.signed_on("ladder");
    incident.city.pre_establish(ladder).assert_ok();
    let refer = |net: &mut Net, phone| net.refer(phone, Draft::session(PRIVATE).to_alias(), &[THEIRS]);
    assert_eq!(holder(in_city(&mut incident, ladder, refer)), Some(id(TANKER)));

    incident.link_up = false;
    let unanswered = in_city(&mut incident, engine, call(PRIVATE, THEIRS));
    incident.advance_secs(5);
    incident.city.outcome(engine, &unanswered).assert_status(480);
    // There is no schema at hand for a SUBSCRIBE's filter, or for a signature.
    let sip = incident.crossed.iter().filter(|it| it.to.port() == 5060 && !it.payload.starts_with(b"SUBSCRIBE"));
    if !keys::is_everything_protected() {
        crate::schemas::assert_valid(&sip.map(|it| it.payload.clone()).collect::<Vec<_>>(), 2, "crossed-alias-xml");
    }
}

#[test]
fn a_call_is_transferred_to_a_peers_alias() {
    let (mut incident, [chief, engine], [_, tanker]) = scene(|_, _| {});
    in_county(&mut incident, tanker, take(false)).assert_ok();
    incident.city.call_user(engine, "chief").assert_ok();
    let request = crate::transfer::transfer("engine", THEIRS).to_alias();
    in_city(&mut incident, chief, |net, phone| net.send(phone, request)).assert_ok();
    assert_eq!(info_of(incident.city[engine].last(Method::Message)).called_party_id, Some(id(TANKER)));

    incident.link_up = false;
    incident.advance_secs(7);
    let request = crate::transfer::transfer("engine", THEIRS).to_alias();
    in_city(&mut incident, chief, |net, phone| net.send(phone, request)).assert_status(480);
}

#[test]
fn the_criteria_of_an_ad_hoc_call_may_name_a_peers_alias() {
    let (mut incident, [chief, _], [_, tanker]) = scene(|_, _| {});
    in_county(&mut incident, tanker, take(false)).assert_ok();
    let criteria = Asked::Criteria("alias=sip:command@county.example,alias=sip:vacant@county.example");
    in_city(&mut incident, chief, |net, phone| net.call_adhoc(phone, criteria));
    incident.advance_secs(1);
    assert!(incident.county[tanker].is_in_call() && incident.city[chief].is_in_call());
}

#[test]
fn a_restart_keeps_the_holder_of_a_peers_alias_in_an_ad_hoc_call() {
    let (mut incident, [chief, _], [_, tanker]) =
        scene(|city, _| city.user("engine").labels = [("station".into(), "4".into())].into());
    in_county(&mut incident, tanker, take(false)).assert_ok();
    in_city(&mut incident, chief, |net, phone| net.call_adhoc(phone, Asked::Criteria("sip:command@county.example, 4")));
    incident.advance_secs(2);
    incident.city.restart(Duration::ZERO);
    incident.advance_secs(5);
    assert_eq!(crate::adhoc::in_call(&incident.city), ["chief", "engine", "tanker"]);
}

#[test]
fn aliases_cross_only_where_they_are_among_the_agreed_services() {
    for (is_city, code) in [(true, "179 "), (false, "180 ")] {
        let (mut incident, [chief, engine], _) = scene(|city, county| {
            let site = if is_city { city } else { county };
            site.0.peers[0].services = Some([Service::Groups, Service::PrivateCalls].into());
        });
        in_city(&mut incident, engine, take(false)).assert_ok();
        assert_eq!(told(&incident.city, engine), []);
        let refused = in_city(&mut incident, chief, call(PRIVATE, THEIRS));
        assert!(refused.assert_status(403).warning().unwrap().starts_with(code), "{:?}", refused.warnings());
    }
}

#[test]
fn an_alias_comes_right_after_a_lost_link() {
    for is_taken_meanwhile in [false, true] {
        let (mut incident, [_, engine], [captain, tanker]) = scene(|_, _| {});
        in_city(&mut incident, engine, take(false)).assert_ok();
        incident.link_up = false;
        incident.advance_secs(10);
        if is_taken_meanwhile {
            in_county(&mut incident, tanker, take(false)).assert_ok();
            assert_eq!(told(&incident.county, tanker), [Status::Activated]);
        }
        incident.advance_secs(50);
        incident.link_up = true;
        incident.advance_secs(10);
        let winner = if is_taken_meanwhile { TANKER } else { "engine" };
        assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), Some(id(winner)));
        assert_eq!(told(&incident.city, engine).is_empty(), is_taken_meanwhile);
    }
}

#[test]
fn an_alias_outlasts_a_restart_of_either_side_and_so_does_giving_it_up() {
    let (mut incident, [_, engine], [captain, _]) = scene(|_, _| {});
    in_city(&mut incident, engine, take(false)).assert_ok();
    for is_city in [true, false] {
        let net = if is_city { &mut incident.city } else { &mut incident.county };
        net.restart(Duration::ZERO);
        incident.advance_secs(20);
        assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), Some(id("engine")));
        assert_eq!(told(&incident.city, engine), [Status::Activated]);
    }
    incident.link_up = false;
    in_city(&mut incident, engine, give_up).assert_ok();
    incident.city.restart(Duration::ZERO);
    incident.link_up = true;
    incident.advance_secs(6);
    assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), None);

    in_city(&mut incident, engine, take(false)).assert_ok();
    incident.city.disk.clear();
    incident.city.restart(Duration::ZERO);
    incident.advance_secs(20);
    assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), None);
}

/// Vehicle 0 has the link to the county. Each side owns an alias that the engine, at vehicle 1, and the tanker may take.
fn fleet_with_county() -> (Fleet, [At; 2], Phone) {
    let mut fleet = Fleet::together(3, |site| {
        site.0.aliases = vec![command("command")];
        empower(site, &["chief", "engine"]);
    });
    let (mut county, mut config, now) = (Site::county(), fleet[0].config.clone(), fleet.now());
    county.add_peer(DOMAIN, config.address);
    county.0.aliases = vec![command(THEIRS)];
    county.group().members.push(Member::new(&id("engine")));
    empower(&mut county, &[TANKER]);
    config.peers.push(Peer { mutual_aid: MutualAid::Untrusted, ..Peer::new(COUNTY, Flow::udp(county.0.address)) });
    config.peers[0].spk = keys::is_everything_protected().then(keys::spk);
    fleet.agencies.push(Net::starting(county.0, [8; 32], now));
    fleet[0].core.reload(now, config.clone()).unwrap();
    fleet[0].config = config;
    let tanker = fleet.agencies[0].signed_on(TANKER);
    watch(&mut fleet.agencies[0], tanker, TANKER).assert_ok();
    let crew = [(2, "chief"), (1, "engine")].map(|(at, name)| (at, radio(&mut fleet, at, name, name)));
    watch(&mut fleet[1], crew[1].1, "engine").assert_ok();
    (fleet, crew, tanker)
}

fn from_county(fleet: &mut Fleet, phone: Phone, act: impl FnOnce(&mut Net, Phone) -> Outcome) -> Outcome {
    let outcome = act(&mut fleet.agencies[0], phone);
    fleet.settle();
    fleet.agencies[0].outcome(phone, &outcome)
}

#[test]
fn an_alias_of_either_side_passes_between_a_peer_and_a_vehicle_without_the_link() {
    for alias in ["command", THEIRS] {
        let (mut fleet, [chief, engine], tanker) = fleet_with_county();
        let take = |take_over| move |net: &mut Net, phone| net.activate(phone, &[alias], take_over);
        from(&mut fleet, chief, |net, phone| watch(net, phone, "engine")).assert_ok();
        from_county(&mut fleet, tanker, take(false)).assert_ok();
        assert_eq!(holder(from(&mut fleet, chief, call(PRIVATE, alias))), Some(id(TANKER)), "{alias}");
        from(&mut fleet, engine, take(false)).assert_ok();
        assert_eq!(told(&fleet[1], engine.1), [Status::TakeOverPossible], "{alias}");

        from(&mut fleet, engine, take(true)).assert_ok();
        let all =
            |fleet: &Fleet| [told(&fleet[1], engine.1), told(&fleet[2], chief.1), told(&fleet.agencies[0], tanker)];
        assert_eq!(all(&fleet), [vec![Status::Activated], vec![Status::Activated], vec![]], "{alias}");
        fleet.restart(0);
        fleet.advance(DETECTION);
        fleet.meet_all();
        fleet.advance_secs(20);
        assert_eq!(holder(from_county(&mut fleet, tanker, call(PRIVATE, alias))), Some(id("engine")), "{alias}");

        from_county(&mut fleet, tanker, take(true)).assert_ok();
        assert_eq!(all(&fleet), [vec![], vec![], vec![Status::Activated]], "{alias}");
        from(&mut fleet, chief, |net, phone| watch(net, phone, TANKER)).assert_ok();
        assert_eq!(notified(&fleet[2], chief.1), [(id(alias), Status::Activated)]);
    }
}

#[test]
fn a_peers_alias_goes_with_a_handset_that_roams() {
    let (mut fleet, [_, engine], tanker) = fleet_with_county();
    from(&mut fleet, engine, take(false)).assert_ok();
    for at in [2, 0] {
        arrive(&mut fleet, at, "engine", "engine");
        fleet.advance_secs(10);
        assert_eq!(holder(from_county(&mut fleet, tanker, call(PRIVATE, THEIRS))), Some(id("engine")));
    }
}

/// 9A.4.2.1.2 and 9A.4.2.1.3.
fn binding(alias: &str, binds: bool, groups: &[&str]) -> impl FnOnce(&mut Net, Phone) -> Outcome + use<> {
    let draft =
        Draft::mcptt("MESSAGE").extension("request-type", "fa-group-binding-req").extension("binding-ind", binds);
    let draft =
        draft.extension(if binds { "binding-fa-uri" } else { "unbinding-fa-uri" }, id(alias)).recipients(groups);
    move |net, phone| net.send(phone, draft)
}

fn alias_on_floor(net: &Net, listener: Phone) -> Option<String> {
    net[listener].floor_messages.last().unwrap().long.text(Text::FunctionalAlias).map(str::to_owned)
}

fn shown(net: &mut Net, talker: Phone, listener: Phone) -> Option<String> {
    net.press(talker);
    let alias = alias_on_floor(net, listener);
    net.release(talker);
    alias
}

#[test]
fn a_bound_alias_shows_in_invitations_on_the_floor_and_in_the_roster_while_it_is_active() {
    let (mut net, [chief, engine]) = with_roles().affiliated(["chief", "engine"]);
    net.activate(engine, &["pump"], false).assert_ok();
    binding("pump", true, &[GROUP])(&mut net, engine).assert_ok();
    net.restart(Duration::from_secs(1));
    net.call(engine).assert_ok();
    assert_eq!(info_of(net[chief].last(Method::Invite)).functional_alias_uri, Some(id("pump")));
    assert_eq!(shown(&mut net, engine, chief), Some(id("pump")));
    let session = net[chief].dialog().target.clone();
    net.watch_roster(chief, &session, u32::MAX).assert_ok();
    let roster: ConferenceInfo = part_of(net[chief].last(Method::Notify));
    assert_eq!(roster.users.into_iter().filter_map(|it| it.functional_alias).collect::<Vec<_>>(), [id("pump")]);

    for aliases in [&[][..], &["pump"]] {
        net.activate(engine, aliases, false).assert_ok();
        assert_eq!(shown(&mut net, engine, chief), aliases.first().map(|it| id(it)));
    }
    binding("pump", false, &[GROUP])(&mut net, engine).assert_ok();
    assert_eq!(shown(&mut net, engine, chief), None);
}

#[test]
fn a_binding_is_refused_without_the_right_without_a_target_or_beside_another() {
    let mut site = with_roles();
    site.set_right("chief", Right::FunctionalAliasBindingWithGroup, false);
    let (mut net, [chief, engine, visitor]) = site.signed_on(["chief", "engine", "visitor"]);
    binding("pump", true, &[GROUP])(&mut net, engine).assert_ok();
    for (phone, alias, groups, code) in [
        (chief, "command", &[GROUP][..], "176 "),
        (engine, "pump", &[], "177 "),
        (engine, "unheard-of", &[GROUP], "177 "),
        (visitor, "pump", &[GROUP], "177 "),
        (engine, "command", &[GROUP], "178 "),
    ] {
        let outcome = binding(alias, true, groups)(&mut net, phone);
        assert!(outcome.assert_status(403).warning().unwrap().starts_with(code), "{:?}", outcome.warnings());
    }
    binding("pump", false, &[GROUP])(&mut net, engine).assert_ok();
    binding("command", true, &[GROUP])(&mut net, engine).assert_ok();
    net.assert_nothing_left();
}

#[test]
fn a_binding_reaches_a_peers_group_and_follows_the_alias_there() {
    let (mut incident, [chief, engine], [captain, _]) = scene(|_, _| {});
    let refused = in_city(&mut incident, chief, binding("command", true, &[GROUP, COUNTY_GROUP]));
    assert!(refused.assert_status(403).warning().unwrap().starts_with("177 "));
    in_city(&mut incident, engine, |net, phone| net.affiliate(phone, &[COUNTY_GROUP])).assert_ok();
    in_city(&mut incident, engine, binding("pump", true, &[COUNTY_GROUP])).assert_ok();
    in_county(&mut incident, captain, |net, phone| net.call_own_group(phone)).assert_ok();
    for aliases in [&[][..], &["pump"], &[]] {
        in_city(&mut incident, engine, |net, phone| net.activate(phone, aliases, false)).assert_ok();
        incident.city.press(engine);
        incident.settle();
        assert_eq!(incident.county.floor_of(captain), Floor::Taken(id("engine")));
        assert_eq!(alias_on_floor(&incident.county, captain), aliases.first().map(|it| id(it)));
        incident.city.release(engine);
        incident.settle();
    }
}

#[test]
fn a_binding_shows_across_a_fleet_whichever_vehicle_runs_the_floor() {
    let (mut fleet, crew @ [chief, engine, ladder]) = spread(|site| *site = with_roles());
    for (who, alias) in [(chief, "command"), (engine, "pump")] {
        from(&mut fleet, who, |net, phone| net.activate(phone, &[alias], false)).assert_ok();
        from(&mut fleet, who, binding(alias, true, &[GROUP])).assert_ok();
    }
    fleet.call(ladder).assert_ok();
    fleet.advance_secs(1);
    for ((at, phone), alias) in [(chief, Some("command")), (engine, Some("pump")), (ladder, None)] {
        fleet[at].press(phone);
        fleet.settle();
        for (other, listener) in crew.into_iter().filter(|&(other, _)| other != at) {
            assert_eq!(alias_on_floor(&fleet[other], listener), alias.map(id), "from {at} at {other}");
        }
        fleet[at].release(phone);
        fleet.settle();
    }
    let moved = (2, fleet[2].signed_on("engine"));
    assert!(from(&mut fleet, moved, binding("command", true, &[GROUP])).warnings()[0].contains("178 "));
}

#[test]
fn an_owner_that_starts_without_the_link_frees_the_alias_of_the_peers_user_until_the_link_is_back() {
    let (mut incident, [_, engine], [captain, _]) = scene(|_, _| {});
    in_city(&mut incident, engine, take(false)).assert_ok();
    incident.link_up = false;
    incident.county.restart(Duration::ZERO);
    incident.advance_secs(7);
    assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), None);
    incident.link_up = true;
    incident.advance_secs(20);
    assert_eq!(holder(in_county(&mut incident, captain, call(PRIVATE, THEIRS))), Some(id("engine")));
}

#[test]
fn an_ad_hoc_alert_reaches_the_holder_of_a_peers_alias_who_needs_the_right_to_call_its_group() {
    let rights = [Right::AdhocGroupCall, Right::ToSetupAdhocGroupCallUsingEmergencyAlertAdhocGroup];
    for denied in [None, Some(rights[0]), Some(rights[1])] {
        let (mut incident, [chief, _], [_, tanker]) =
            scene(|_, county| denied.into_iter().for_each(|it| county.set_right(TANKER, it, false)));
        in_county(&mut incident, tanker, take(false)).assert_ok();
        in_city(&mut incident, chief, |net, phone| net.alert_adhoc(phone, "alias=sip:command@county.example"))
            .assert_ok();
        let group = info_of(incident.county[tanker].last(Method::Message)).calling_group_id.unwrap();
        let call = in_county(&mut incident, tanker, |net, phone| net.call_alerted_group(phone, &group));
        call.assert_status(if denied.is_some() { 403 } else { 200 });
        assert_eq!(call.warnings().iter().any(|it| it.starts_with("185 ")), denied.is_some());
    }
}
