//! Prometheus's text format. No label names a user or a call, so the size is bounded by the site's peers.

use std::{
    fmt::{Display, Write},
    sync::atomic::Ordering::Relaxed,
};

use control::{FleetHealth, Peer, Status, watch::Stage};

use crate::counters::{Count, Counters, Limit};

#[derive(Default)]
struct Page(String);

impl Page {
    /// A name that ends in `_total` is a counter. Each sample has a value for `label`, unless that is empty.
    fn family<L: AsRef<str>>(
        &mut self,
        (name, label, help): (&str, &str, &str),
        samples: impl IntoIterator<Item = (L, impl Display)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP talkgate_{name} {help}\n# TYPE talkgate_{name} {kind}");
        for (value, sample) in samples {
            let value = value.as_ref().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
            let labels = if label.is_empty() { String::new() } else { format!("{{{label}=\"{value}\"}}") };
            let _ = writeln!(self.0, "talkgate_{name}{labels} {sample}");
        }
    }

    fn one(&mut self, name: &str, help: &str, sample: impl Display) {
        self.family((name, "", help), [("", sample)]);
    }
}

pub fn page(status: &Status, peers: &[Peer], voice: &[pipeline::Reception]) -> String {
    let (mut page, core) = (Page::default(), &status.core);
    page.family(("build_info", "version", "The running version."), [(&status.version, 1)]);
    page.one("uptime_seconds", "Time since the daemon started.", status.uptime_s);
    for (name, help, count) in [
        ("users", "Users in the site file.", core.users),
        ("groups", "Talkgroups in the site file.", core.groups),
        ("registrations", "Registered handsets.", core.registrations),
        ("calls", "Calls that this gateway controls.", core.calls),
        ("legs", "Open media legs.", core.legs),
        ("emergencies", "Groups in an emergency.", core.emergencies),
        ("alerts", "Outstanding emergency alerts.", core.alerts),
        ("sip_transactions", "Open SIP transactions.", core.sip_transactions),
        ("sip_dialogs", "Open SIP dialogs.", core.sip_dialogs),
        ("tcp_connections", "Open TCP and TLS connections.", status.tcp_connections),
        ("congested", "Whether a request was lately refused for want of time or room.", status.congested.into()),
        ("alarms", "Alarms that are raised.", status.alarms.len()),
    ] {
        page.one(name, help, count);
    }
    let kinds: std::collections::BTreeSet<_> = status.alarms.iter().map(|alarm| &alarm.kind).collect();
    page.family(
        ("alarm", "kind", "Present while an alarm of this kind is raised."),
        kinds.iter().map(|kind| (kind, 1)),
    );
    page.one("refusals_total", "Requests refused.", core.refusals);
    page.one("congestion_refusals_total", "Requests refused for want of time or room.", core.congestion_refusals);
    if let Some(recording) = &status.recording {
        page.one(
            "recording",
            "Whether the voice that is to be recorded reaches the disk.",
            u8::from(recording.working),
        );
        page.one("recorded_bursts_total", "Talk bursts that were recorded.", recording.bursts);
        page.one(
            "recording_lost_packets_total",
            "Packets of voice that could not be recorded.",
            recording.lost_packets,
        );
        page.one("recordings_bytes", "What the recordings take, held ones included.", recording.bytes);
        page.one("recordings_limit_bytes", "The limit for those that are not held.", recording.max_bytes);
    }
    let is_up = |peer: &Peer| u8::from(peer.core.link == mcptt::status::Link::Up);
    page.family(
        ("peer_up", "domain", "Whether a peer answers, and nothing is known that would stop a call."),
        peers.iter().map(|it| (&it.core.domain, is_up(it))),
    );
    page.family(
        ("peer_confirmed", "domain", "Whether a peer is known to accept this gateway, and media to pass."),
        peers.iter().map(|it| (&it.core.domain, u8::from(it.core.state == mcptt::status::LinkCondition::Up))),
    );
    page.family(
        ("peer_media_blocked", "domain", "Whether floor messages or voice have been found not to pass."),
        peers.iter().map(|it| (&it.core.domain, u8::from(it.core.media_problem.is_some()))),
    );

    let count = |name: &'static str| (name, status.fast_path.get(name).copied().unwrap_or(0));
    let outcomes = pipeline::Outcome::ALL.iter().map(|outcome| count(outcome.name()));
    page.family(("packets_total", "outcome", "Packets received, by what became of them."), outcomes);
    let tallies = pipeline::Tally::ALL.iter().map(|tally| count(tally.name()));
    page.family(("fast_path_events_total", "event", "What else the fast path counts."), tallies);
    let gauges = status.fast_path.iter().filter_map(|(name, count)| Some((name.strip_prefix("open_")?, count)));
    page.family(("fast_path_open", "table", "Entries in the fast path's tables."), gauges);
    let by_stage = |figure: fn(&Stage) -> u64| status.stages.iter().map(move |stage| (&stage.name, figure(stage)));
    page.family(("stage_packets_total", "stage", "Packets or commands that a stage took."), by_stage(|it| it.packets));
    page.family(("stage_drops_total", "stage", "Those that it dropped."), by_stage(|it| it.drops));
    page.family(("stage_cycles_total", "stage", "Processor cycles that it spent."), by_stage(|it| it.cycles));
    if let Some((in_use, all)) = status.mbufs_in_use.zip(status.mbufs_total) {
        page.one("mbufs_in_use", "DPDK packet buffers in use.", in_use);
        page.one("mbufs", "DPDK packet buffers.", all);
    }

    let loss = voice.iter().map(pipeline::Reception::loss).fold(0.0, f64::max);
    page.one("worst_leg_loss_ratio", "The highest loss of any open leg's voice.", loss);
    let jitter = voice.iter().map(|leg| leg.jitter).max().unwrap_or_default();
    page.one("worst_leg_jitter_seconds", "The highest jitter of any open leg's voice.", jitter.as_secs_f64());
    page.0
}

/// What follows [`page`] in a vehicle of a fleet.
pub fn fleet_page(fleet: &FleetHealth) -> String {
    let mut page = Page::default();
    for (name, help, count) in [
        ("fleet_vehicles_in_reach", "Other vehicles of the fleet that are in reach.", fleet.vehicles_in_reach),
        ("fleet_covered", "Whether another vehicle would take over this one's address.", fleet.covered_by.iter().len()),
        ("fleet_stand_ins", "Lost vehicles whose handsets this one serves.", fleet.stands_in_for.len()),
    ] {
        page.one(name, help, count);
    }
    page.family(
        ("fleet_packets_total", "outcome", "Packets of voice and floor control to and from other vehicles."),
        [("sent", fleet.packets_sent), ("received", fleet.packets_received), ("dropped", fleet.packets_dropped)],
    );
    page.0
}

pub(crate) fn web_page(web: &Counters) -> String {
    let mut page = Page::default();
    for (name, help, count) in [
        ("web_connections", "Open HTTPS connections.", &web.open),
        ("web_connections_total", "HTTPS connections accepted.", &web.accepted),
        ("web_failed_handshakes_total", "TLS handshakes that failed.", &web.failed_handshakes),
        ("web_idle_connections_total", "Connections closed since no whole request came in time.", &web.idle),
    ] {
        page.one(name, help, count.get());
    }
    let classes = ["1xx", "2xx", "3xx", "4xx", "5xx"].into_iter().zip(web.responses.iter().map(Count::get));
    page.family(("web_responses_total", "status", "HTTPS responses, by the class of their status."), classes);
    let limits = Limit::NAMES.into_iter().zip(web.limits.iter().map(Count::get));
    page.family(("web_limits_total", "limit", "Connections and requests that ran into a limit."), limits);
    let dns = [("answered", &web.dns_answered), ("refused", &web.dns_refused), ("dropped", &web.dns_dropped)];
    page.family(("dns_queries_total", "outcome", "DNS queries received."), dns.map(|(name, it)| (name, it.get())));
    let ends = web.certificate_ends.load(Relaxed);
    page.one("web_certificate_end_seconds", "When the server's certificate ends, in seconds since 1970.", ends);
    page.0
}
