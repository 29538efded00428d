//! What scenarios of private calls, ambient listening and functional aliases share.

use bodies::info::ReleaseReason;
use sip::Method;

use super::draft::{Draft, body_of, uri};
use super::{Floor, Net, Outcome, Phone, id};

pub const PRIVATE: &str = "private";
pub const FIRST_TO_ANSWER: &str = "first-to-answer";
pub const AMBIENT: &str = "ambient-listening";

impl Draft {
    /// An INVITE with nothing but its session type.
    pub fn session(session_type: &str) -> Self {
        Self::mcptt("INVITE").info(format!("<session-type>{session_type}</session-type>"))
    }

    /// 9A.2.1.2.
    pub fn aliases(user: &str, client: &str, aliases: &[String], take_over: bool) -> Self {
        let element = |alias: &String| format!(r#"<f:functionalAlias functionalAliasID="{alias}"/>"#);
        let status = aliases.iter().map(element).collect::<String>()
            + if take_over { "<f:take-over>true</f:take-over>" } else { "" };
        let pidf = format!(
            r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="{user}">
            <tuple id="{client}"><status>{status}</status></tuple><f:p-id-fa>fa-1</f:p-id-fa></presence>"#
        );
        let draft = Self::new("PUBLISH").header("Event", "presence").header("Expires", u32::MAX);
        draft.info(uri("mcptt-request-uri", user)).part("application/pidf+xml", pidf)
    }

    /// Says that the called party is a functional alias.
    pub fn to_alias(self) -> Self {
        self.extension("call-to-functional-alias-ind", true)
    }

    /// Names the sender's functional alias.
    pub fn acting_as(self, alias: &str) -> Self {
        self.extension("functional-alias-URI", format!("<mcpttURI>{}</mcpttURI>", id(alias)))
    }
}

impl Net {
    /// An INVITE to users or an alias, by their short names, with the handset's offer.
    pub fn private_draft(&self, phone: Phone, session_type: &str, called: &[&str]) -> Draft {
        let ids: Vec<_> = called.iter().map(|name| id(name)).collect();
        let ids: Vec<_> = ids.iter().map(String::as_str).collect();
        Draft::session(session_type).sdp(&self[phone].offer).recipients(&ids)
    }

    pub fn call_user(&mut self, phone: Phone, called: &str) -> Outcome {
        self.send(phone, self.private_draft(phone, PRIVATE, &[called]))
    }

    pub fn ambient_draft(&self, phone: Phone, ambient_type: &str, called: &str) -> Draft {
        self.private_draft(phone, AMBIENT, &[called]).extension("ambient-listening-type", ambient_type)
    }

    /// Each handset sends its 200 before it learns of any other's.
    pub fn answer_together(&mut self, phones: &[Phone]) {
        for &phone in phones {
            let invite = self[phone].ringing.remove(0);
            self[phone].accept(&invite);
        }
        self.settle();
    }

    /// Responds to the INVITE that has waited longest, with the headers and body of `extra`.
    pub fn respond(&mut self, phone: Phone, status: u16, extra: Draft) {
        let invite = if status < 200 { self[phone].ringing[0].clone() } else { self[phone].ringing.remove(0) };
        self[phone].reply(&invite, status, extra);
        self.settle();
    }

    /// Makes `aliases` the user's whole set, with the p-id-fa `fa-1`.
    pub fn alias_draft(&self, of: Phone, aliases: &[&str], take_over: bool) -> Draft {
        let aliases: Vec<_> = aliases.iter().map(|alias| id(alias)).collect();
        Draft::aliases(&self[of].id(), &self[of].client_id, &aliases, take_over)
    }

    pub fn activate(&mut self, phone: Phone, aliases: &[&str], take_over: bool) -> Outcome {
        self.send(phone, self.alias_draft(phone, aliases, take_over))
    }

    /// The release reason in the last such request that the handset received.
    #[track_caller]
    pub fn release_reason(&self, phone: Phone, method: Method) -> Option<ReleaseReason> {
        body_of::<bodies::McpttInfo, _>(self[phone].last(method))?.release_reason
    }

    /// Sends a short burst of voice, and returns how many of its three packets the listener gets.
    pub fn carried(&mut self, talker: Phone, listener: Phone) -> usize {
        let before = self.heard(listener, talker).len();
        self.talk(talker, 3);
        self.heard(listener, talker).len() - before
    }

    /// Checks that each in turn gets the floor and is heard by the other.
    #[track_caller]
    pub fn assert_conversation(&mut self, one: Phone, other: Phone) {
        for (talker, listener) in [(one, other), (other, one)] {
            self.press(talker);
            assert_eq!(
                (self.floor_of(talker), self.floor_of(listener)),
                (Floor::Granted, Floor::Taken(self[talker].id()))
            );
            assert_eq!(self.carried(talker, listener), 3);
            self.release(talker);
        }
    }
}
