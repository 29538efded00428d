//! What `talkgate why` knows beyond the core's refusals: where a user stands, and what voice the fast path drops.

use std::time::{Duration, Instant};

use control::{Alarm, Standing};
use mcptt::status::{Absence, AbsenceReason, Client, Elsewhere, Refused, User};
use pipeline::{Counters, Outcome, Tally};

struct Loss {
    count: fn(&Counters) -> u64,
    cause: &'static str,
    clause: &'static str,
    setting: Option<&'static str>,
}

/// How long the alarm stays after the port last lost a packet.
const PORT_ALARM: Duration = Duration::from_secs(60);
/// The first entries of [`DROPS`], which may be anybody's packets of any kind.
const PORT_LOSSES: usize = 2;

const DROPS: [Loss; 16] = [
    Loss {
        count: |all| all.tally(Tally::ReceiveOverflow),
        cause: "were lost because the NIC or a socket had no room: the gateway stalled, or was flooded",
        clause: "RFC 2863 ifInDiscards",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::SendFailed) + all.tally(Tally::LostInPort),
        cause: "were refused by the port: its link was down or full, or they were longer than it takes",
        clause: "RFC 2863 ifOutDiscards",
        setting: None,
    },
    Loss {
        count: |all| all.outcome(Outcome::WrongSource),
        cause: "came from an address that neither the handset's SDP nor its signalling has",
        clause: "RFC 7362 4",
        setting: None,
    },
    Loss {
        count: |all| all.outcome(Outcome::WrongPayloadType),
        cause: "had another payload type than the one agreed",
        clause: "RFC 3264 6.1",
        setting: Some("group.protect_media"),
    },
    Loss {
        count: |all| all.tally(Tally::RepackFailed),
        cause: "were not AMR-WB in the agreed packing, so listeners of the other packing missed them",
        clause: "RFC 4867 4",
        setting: Some("group.protect_media"),
    },
    Loss {
        count: |all| all.tally(Tally::ProtectionMismatch),
        cause: "were encrypted for a listener who is not, or the reverse",
        clause: "RFC 3711 3",
        setting: Some("group.protect_media"),
    },
    Loss {
        count: |all| all.tally(Tally::FloorUnprotected),
        cause: "were plain floor messages on a protected leg: they are forged, or a handset with a CSK or a peer with an SPK is set not to protect floor control",
        clause: "TS 24.380 13.3",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::FloorUnknownKey),
        cause: "were floor messages that named another key than their leg has: a handset should sign in again, and a peer needs the same SPK",
        clause: "TS 33.180 9.4.2",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::FloorForged),
        cause: "were floor messages that did not verify under the key that they named: they are forged, or the two ends hold different keys with one ID",
        clause: "TS 33.180 9.4.7",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::FloorReplayed),
        cause: "were floor messages that had come before: they are replayed, or a handset counts afresh under the same key and SSRC",
        clause: "RFC 3711 3.3.2",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::VoiceUnknownKey),
        cause: "were plain, or under none of their group's keys, so listeners may not have heard them: the talker has missed a new key",
        clause: "TS 33.180 7.4.2",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::VoiceForged),
        cause: "did not verify as their talker's under the group's key: they are forged, or the handset derives its key wrongly",
        clause: "TS 33.180 7.5.2",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::VoiceReplayed),
        cause: "had come before: they are replayed, or the talker has gone back in its sequence numbers",
        clause: "RFC 3711 3.3.2",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::ResealFailed),
        cause: "could not be opened or sealed for listeners who have another key or none: they were not AMR-WB as agreed, or their talker keeps repeating its sequence numbers",
        clause: "TS 33.180 annex L",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::ListenerWithoutKey),
        cause: "were for listeners who have not been given their group's key, and who therefore may not have heard them",
        clause: "TS 33.180 5.7",
        setting: None,
    },
    Loss {
        count: |all| all.tally(Tally::NoRoute) + all.tally(Tally::Unresolved),
        cause: "could not be sent: there is no route, or the next hop does not answer",
        clause: "RFC 1122 3.3.1",
        setting: Some("network.dpdk.router"),
    },
];

/// For each of [`DROPS`], its count and when that last rose.
#[derive(Default)]
pub(super) struct VoiceDrops([Option<(u64, Instant)>; DROPS.len()]);

impl VoiceDrops {
    pub(super) fn note(&mut self, now: Instant, counters: &Counters) {
        for (index, (last, drop)) in self.0.iter_mut().zip(&DROPS).enumerate() {
            let count = (drop.count)(counters);
            if count > last.map_or(0, |(count, _)| count) {
                if index < PORT_LOSSES && last.is_none_or(|(_, at)| now >= at + PORT_ALARM) {
                    tracing::warn!("packets {}", drop.cause);
                }
                *last = Some((count, now));
            }
        }
    }

    pub(super) fn port_alarms(&self, now: Instant) -> impl Iterator<Item = Alarm> {
        self.0.iter().zip(&DROPS).take(PORT_LOSSES).filter_map(move |(last, drop)| {
            let (count, _) = last.filter(|&(_, at)| now < at + PORT_ALARM)?;
            let text = format!("{count} packets since the start, some in the last minute, {}", drop.cause);
            Some(Alarm { kind: "port".into(), text })
        })
    }

    /// The fast path does not count these by user.
    pub(super) fn list(&self, now: Instant) -> impl Iterator<Item = Refused> {
        self.0.iter().zip(&DROPS).filter_map(move |(last, drop)| {
            let (count, at) = (*last)?;
            Some(Refused {
                age_s: now.saturating_duration_since(at).as_secs(),
                user: "-".into(),
                request: "voice".into(),
                status: 0,
                warning: None,
                cause: format!("{count} packets since the start {}", drop.cause),
                clause: drop.clause.into(),
                setting: drop.setting.map(Into::into),
            })
        })
    }
}

/// `is_connected` tells whether a handset's TCP or TLS connection is open.
pub(super) fn standing(
    user: User,
    absences: Vec<Absence>,
    sign_off: Option<(Duration, &str)>,
    requires_protection: bool,
    is_connected: impl Fn(&Client) -> bool,
) -> Standing {
    let obstacle = |client: &Client| match () {
        () if !client.authorised && requires_protection && client.protection.is_none() => {
            Some("it has uploaded no key, so it is refused; switch its security on, or see keys.protection")
        }
        () if !client.authorised => Some(
            "it is not authorised: it has shown no valid access token, it has logged off, or another handset has its place",
        ),

        () if client.answer_mode.is_none() => {
            Some("it has published no answer mode, so calls to it are refused; see user.answer_mode")
        }
        () if client.transport != "udp" && !is_connected(client) => {
            Some("its connection has closed, and it has not come back")
        }
        () if client.unresponsive => {
            Some("it did not answer the last message; it may be out of coverage or switched off")
        }
        () => None,
    };
    let describe = |client: &Client| Some(format!("the handset at {}: {}", client.address, obstacle(client)?));
    let mut findings: Vec<_> = user.clients.iter().filter_map(describe).collect();
    let mut affiliated: Vec<_> = user.clients.iter().flat_map(|client| client.affiliations.clone()).collect();
    let far: Vec<_> = user.elsewhere.iter().filter(|it| it.in_reach && it.authorised).collect();
    affiliated.extend(far.iter().flat_map(|handset| handset.affiliations.clone()));
    findings.extend(user.elsewhere.iter().map(describe_elsewhere));
    affiliated.sort();
    affiliated.dedup();
    let is_cut_off = |client: &Client| {
        let mut own = absences.iter().filter(|absence| absence.address.as_ref() == Some(&client.address));
        obstacle(client).is_some() || own.any(|absence| is_a_fault(absence.reason))
    };
    let authorised = !far.is_empty() || user.clients.iter().any(|it| it.authorised);
    let reachable = !far.is_empty() || !user.clients.iter().all(is_cut_off);
    findings.extend(absences.iter().map(describe_absence));
    findings.extend(match () {
        () if user.disabled => Some("the operator has disabled the user; `talkgate enable` undoes that".into()),
        () if !user.registered && user.elsewhere.is_empty() => {
            let last =
                sign_off.map(|(ago, reason)| format!("the last was signed off {} s ago: {reason}", ago.as_secs()));
            let none = "if none was refused, none has got through since the gateway started";
            Some(format!("no handset is registered as {}; {}", user.sip, last.as_deref().unwrap_or(none)))
        }
        () if authorised && affiliated.is_empty() => {
            Some("the user is in no talkgroup; see group.members and user.implicit_affiliations".into())
        }
        () => None,
    });
    Standing {
        recorded: None,
        user: user.id,
        registered: user.registered,
        authorised,
        affiliated,
        reachable,
        findings,
        absences,
        sign_in: Vec::new(),
    }
}

/// A peer affiliates only users who have signed in there.
pub(super) fn standing_of_guest(user: String, affiliated: Vec<String>, absences: Vec<Absence>) -> Standing {
    let reachable = !absences.iter().any(|absence| is_a_fault(absence.reason));
    let advice = "the user is a peer's, whose own `why` knows about the handset".to_owned();
    let findings = absences.iter().map(describe_absence).chain([advice]).collect();
    Standing {
        recorded: None,
        user,
        registered: true,
        authorised: true,
        affiliated,
        reachable,
        findings,
        absences,
        sign_in: Vec::new(),
    }
}

fn describe_elsewhere(Elsewhere { vehicle, in_reach, .. }: &Elsewhere) -> String {
    match in_reach {
        true => format!("a handset is registered at {vehicle}, whose own `why` knows what it hears"),
        false => format!("a handset was last registered at {vehicle}, which is out of reach"),
    }
}

fn is_a_fault(reason: AbsenceReason) -> bool {
    matches!(reason, AbsenceReason::Unreachable | AbsenceReason::NoRoom | AbsenceReason::Media | AbsenceReason::Link)
}

fn describe_absence(Absence { group, address, cause, setting, .. }: &Absence) -> String {
    let handset = address.as_ref().map_or("the user".to_owned(), |address| format!("the handset at {address}"));
    let advice = setting.as_ref().map(|key| format!("; see {key}")).unwrap_or_default();
    format!("{handset}, in {group}: {cause}{advice}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_at_another_vehicle_is_not_said_to_have_no_handset() {
        for (in_reach, finding) in [(true, "is registered at engine-2"), (false, "engine-2, which is out of reach")] {
            let user = serde_json::json!({
                "id": "sip:chief@fire.example", "sip": "sip:unit-1@fire.example", "priority": 1, "registered": in_reach,
                "aliases": [], "clients": [],
                "elsewhere": [{
                    "vehicle": "engine-2", "in_reach": in_reach, "authorised": true, "aliases": [],
                    "affiliations": ["sip:fireground@fire.example"],
                }],
            });
            let standing = standing(serde_json::from_value(user).unwrap(), Vec::new(), None, false, |_| true);
            assert_eq!([standing.authorised, standing.reachable, !standing.affiliated.is_empty()], [in_reach; 3]);
            assert!(matches!(&standing.findings[..], [only] if only.contains(finding)), "{:?}", standing.findings);
        }
    }
}
