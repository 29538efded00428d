//! RFC 6665.

use std::time::Duration;

use sip::{Event, Method, Request, Response, SubscriptionCause, SubscriptionId};

use crate::bench::{Bench, event, udp, uri};

const EVENT: &str = "Event: presence;id=1";

fn subscribed(bench: &mut Bench, expires: u32) -> (SubscriptionId, Response) {
    bench.ask("SUBSCRIBE", 1, &format!("{EVENT}\nExpires: {expires}"));
    let id = event!(bench, Event::Subscribe { subscription, .. } => subscription);
    bench.sip.accept_subscription(bench.now, id, Duration::from_secs(3600), Response::new(200));
    let answer = bench.response(200);
    bench.join("call", answer.to_address());
    (id, answer)
}

fn tell(bench: &mut Bench, id: SubscriptionId, state: &str) {
    bench.sip.notify(bench.now, id, Request::in_dialog(Method::Notify).with_body("text/plain", state));
}

#[track_caller]
fn expect_notify(bench: &mut Bench, subscription_state: &str, body: &str, answer: u16) {
    let notify = bench.request(Method::Notify);
    assert_eq!(bench.sent(), [""; 0]);
    assert_eq!(notify.header("Event"), Some("presence;id=1"));
    assert_eq!((notify.header("Subscription-State"), notify.body()), (Some(subscription_state), body.as_bytes()));
    bench.reply(&notify, answer, "");
}

#[test]
fn the_newest_state_wins_and_a_refresh_repeats_it() {
    let mut bench = Bench::new();
    let (id, answer) = subscribed(&mut bench, u32::MAX);
    assert_eq!(answer.expires(), Some(3600));
    for state in ["one", "two", "three"] {
        tell(&mut bench, id, state);
    }
    expect_notify(&mut bench, "active;expires=3600", "one", 200);
    expect_notify(&mut bench, "active;expires=3600", "three", 200);
    bench.ask("SUBSCRIBE", 2, &format!("{EVENT}\nExpires: 60"));
    bench.response(200);
    expect_notify(&mut bench, "active;expires=60", "three", 200);
    bench.ask("SUBSCRIBE", 3, "Event: presence\nExpires: 0");
    bench.response(481);
    bench.ask("SUBSCRIBE", 4, &format!("{EVENT}\nExpires: 0"));
    bench.response(200);
    expect_notify(&mut bench, "terminated;reason=timeout", "three", 200);
    event!(bench, Event::SubscriptionEnded { cause: SubscriptionCause::Unsubscribed, .. } => bench.finish());
}

#[test]
fn a_fetch_gets_the_state_once() {
    let mut bench = Bench::new();
    let (id, _) = subscribed(&mut bench, 0);
    tell(&mut bench, id, "state");
    expect_notify(&mut bench, "terminated;reason=timeout", "state", 200);
    event!(bench, Event::SubscriptionEnded { .. } => bench.finish());
}

#[test]
fn a_subscription_gets_its_first_notify_and_expires_without_the_application() {
    let mut bench = Bench::new();
    subscribed(&mut bench, 60);
    bench.wait(0.5);
    expect_notify(&mut bench, "active;expires=59", "", 200);
    bench.wait(59.5);
    expect_notify(&mut bench, "terminated;reason=timeout", "", 200);
    event!(bench, Event::SubscriptionEnded { cause: SubscriptionCause::Expired, .. } => bench.finish());
}

#[test]
fn the_application_ends_one_without_repeating_its_state() {
    let mut bench = Bench::new();
    let (id, _) = subscribed(&mut bench, 60);
    tell(&mut bench, id, "secret");
    bench.sip.end_subscription(bench.now, id, "rejected");
    expect_notify(&mut bench, "active;expires=60", "secret", 200);
    expect_notify(&mut bench, "terminated;reason=rejected", "", 200);
    bench.finish();
}

#[test]
fn a_481_ends_one_and_a_500_does_not() {
    let mut bench = Bench::new();
    let (id, _) = subscribed(&mut bench, 60);
    for status in [500, 481] {
        tell(&mut bench, id, "state");
        expect_notify(&mut bench, "active;expires=60", "state", status);
    }
    event!(bench, Event::SubscriptionEnded { cause: SubscriptionCause::Refused(_), .. } => bench.finish());
}

#[test]
fn state_lost_with_a_connection_follows_the_subscriber() {
    let mut bench = Bench::over_tcp();
    let (id, _) = subscribed(&mut bench, 60);
    tell(&mut bench, id, "state");
    bench.request(Method::Notify);
    bench.sip.handle_flow_closed(bench.now, bench.flow);
    let old = std::mem::replace(&mut bench.flow, udp("192.0.2.10:5060"));
    bench.sip.move_flow(bench.now, old, bench.flow);
    expect_notify(&mut bench, "active;expires=60", "state", 200);
}

#[test]
fn a_rejected_one_leaves_nothing() {
    let mut bench = Bench::new();
    bench.ask("SUBSCRIBE", 1, EVENT);
    let id = event!(bench, Event::Subscribe { subscription, .. } => subscription);
    bench.sip.reject_subscription(bench.now, id, Response::new(489));
    assert_eq!(bench.sent(), ["489"]);
    bench.finish();
}

#[test]
fn a_subscriber_takes_an_early_notify_refreshes_and_leaves() {
    let mut bench = Bench::new();
    let subscribe = Request::new(Method::Subscribe, uri("sip:list@example.org")).with("Event", "presence;id=1");
    let id = bench.sip.subscribe(bench.now, bench.flow, subscribe.with("Expires", 600));
    let first = bench.request(Method::Subscribe);
    bench.join(first.call_id(), first.from_address());
    bench.ask("NOTIFY", 1, &format!("{EVENT}\nSubscription-State: active;expires=100"));
    event!(bench, Event::Notified { .. } => bench.response(200));
    bench.reply(&first, 200, "Expires: 100");
    bench.wait(50.0);
    let refresh = bench.request(Method::Subscribe);
    assert_eq!((refresh.uri().host(), refresh.to_address().tag()), ("peer.invalid", Some("peer")));
    bench.sip.end_subscription(bench.now, id, "");
    bench.reply(&refresh, 200, "Expires: 100");
    let last = bench.request(Method::Subscribe);
    assert_eq!(last.expires(), Some(0));
    bench.reply(&last, 200, "Expires: 0");
    bench.ask("NOTIFY", 2, &format!("{EVENT}\nSubscription-State: terminated;reason=timeout"));
    bench.response(200);
    bench.finish();
}
