//! Puts a call's messages into words.

use std::fmt::{Debug, Write};

use control::watch::{Kept, Kind, Ladder, Rung};
use serde::{Serialize, Serializer};
use wire::{
    call_control,
    floor::{self, DenyCause, Indicator, RevokeCause, Text},
};

use super::{
    headers::header,
    mask::masked,
    series::{Entry, Series},
};

/// A ladder that is decompressed and worded only as it is serialised, which is not on the control thread.
pub(crate) struct Described {
    pub(super) call: Kept,
    pub(super) messages: [Series; 2],
}

impl Serialize for Described {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut entries: Vec<_> = self.messages.iter().flat_map(Series::entries).collect();
        entries.sort_by_key(|entry| entry.message.at);
        let rung = |Entry { serial, participant, message }: &Entry| {
            let (kind, (summary, text)) = match message.flow {
                Some(_) => (Kind::Sip, sip(&message.bytes)),
                None => (Kind::Floor, floor(&message.bytes).or_else(|| control(&message.bytes)).unwrap_or_default()),
            };
            Rung {
                serial: *serial,
                time_s: (message.at - entries[0].message.at).as_micros() as f64 / 1e6,
                party: participant.party.clone(),
                outgoing: message.outgoing,
                kind,
                flow: message.flow.map(|flow| flow.to_string()),
                summary,
                text,
            }
        };
        Ladder { call: self.call.clone(), rungs: entries.iter().map(rung).collect() }.serialize(serializer)
    }
}

fn sip(message: &[u8]) -> (String, String) {
    let message = message.trim_ascii_start();
    if let Some((summary, in_words)) = super::short_messages::describe(message) {
        return (summary, masked(&in_words));
    }
    let text = masked(message);
    let (first_word, rest) = text.lines().next().and_then(|line| line.split_once(' ')).unwrap_or_default();
    let summary = if first_word.starts_with("SIP/") {
        let sequence = String::from_utf8_lossy(header(message, &["CSeq"]).unwrap_or_default());
        format!("{rest} ({})", sequence.split_whitespace().last().unwrap_or_default())
    } else if first_word != "MESSAGE" && wire::sip::claims_urgency(message) {
        format!("{first_word}, urgent")
    } else {
        first_word.to_owned()
    };
    (summary, text)
}

/// `QueuePositionInfo` becomes `Queue Position Info`.
pub(super) fn spaced(name: impl Debug) -> String {
    let name = format!("{name:?}");
    let words =
        name.char_indices().flat_map(|(at, c)| (at > 0 && c.is_uppercase()).then_some(' ').into_iter().chain([c]));
    words.collect()
}

fn fields<const N: usize>(title: &str, fields: [(&str, Option<String>); N]) -> String {
    let mut text = format!("{title}\n");
    for (name, value) in fields.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        let _ = writeln!(text, "{name}: {}", value.escape_debug());
    }
    text
}

fn shown(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

/// TS 24.380 8.2.
fn floor(packet: &[u8]) -> Option<(String, String)> {
    let message = floor::Message::decode(packet).ok()?;
    let (title, long) = (format!("Floor {}", spaced(message.kind)), &message.long);
    let cause = message.reject_cause.map(|code| {
        let known = match message.kind {
            floor::Kind::Revoke => RevokeCause::from_code(code).map(spaced),
            _ => DenyCause::from_code(code).map(spaced),
        };
        format!("#{code} {}", known.unwrap_or_default().to_lowercase())
    });
    let talker = long.text(Text::GrantedParty).and_then(|id| id.trim_start_matches("sip:").split('@').next());
    let position = message.queue_info.map(|queue| queue.position);
    let detail = cause.clone().or(shown(talker)).or(shown(position));
    let summary = detail.map_or(title.clone(), |detail| format!("{title}: {detail}"));
    let text = fields(
        &title,
        [
            ("SSRC", Some(format!("{:#010x}", message.ssrc))),
            ("Acknowledgment", shown(message.ack_required.then_some("required"))),
            ("Floor Priority", shown(message.priority)),
            ("Duration", message.duration.map(|seconds| format!("{seconds} s"))),
            ("Reject Cause", cause),
            ("Reject Phrase", shown(long.text(Text::RejectPhrase))),
            ("Queue Position", shown(position)),
            ("Queue Priority", shown(message.queue_info.map(|queue| queue.priority))),
            ("Queue Size", shown(message.queue_size)),
            ("Granted Party", shown(long.text(Text::GrantedParty))),
            ("User ID", shown(long.text(Text::UserId))),
            ("Queued User ID", shown(long.text(Text::QueuedUserId))),
            ("Functional Alias", shown(long.text(Text::FunctionalAlias))),
            ("Permission to Request", shown(message.may_request)),
            ("Sequence Number", shown(message.sequence)),
            ("Source", message.source.map(spaced)),
            ("Message Type", message.acknowledged.map(spaced)),
            ("Floor Indicator", message.indicator.map(indications)),
            ("Audio SSRC", message.audio_ssrc.map(|ssrc| format!("{ssrc:#010x}"))),
            ("Purpose", message.purpose.map(spaced)),
            ("Cancel Result", message.cancel_result.map(spaced)),
            ("Media Flow", message.media_flow.map(spaced)),
        ],
    );
    let row = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ") + "\n";
    Some((summary, format!("{text}\n{}", packet.chunks(16).map(row).collect::<String>())))
}

/// 8.2.3.15, from the highest bit down.
fn indications(indicator: Indicator) -> String {
    let names = "normal,broadcast,system,emergency,imminent peril,queueing,dual floor,temporary group,multi-talker";
    let set = names.split(',').enumerate().filter(|(bit, _)| indicator.contains(Indicator(0x8000 >> bit)));
    set.map(|(_, name)| name).collect::<Vec<_>>().join(", ")
}

/// TS 24.380 8.3. Its bytes are not shown, because a Connect may carry a key.
fn control(packet: &[u8]) -> Option<(String, String)> {
    let message = call_control::Message::decode(packet)?;
    let title = spaced(message.kind);
    let reason = |code| call_control::ReasonCode::from_code(code).map_or(code.to_string(), spaced);
    let text = fields(
        &title,
        [
            ("Session", shown(message.session.map(|session| session.uri))),
            ("Group", shown(message.group)),
            ("Inviting User", shown(message.inviter)),
            ("Answer State", message.answer_state.map(spaced)),
            ("Warning", shown(message.warning)),
            ("Reason Code", message.reason_code.map(reason)),
            ("Reason Cause", message.reason_cause.map(spaced)),
        ],
    );
    Some((title, text))
}
