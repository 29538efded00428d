//! What a scenario has a handset do over SIP.

use bodies::Presence;
use sip::{Method, Request, Response};

use super::draft::{Draft, body_of, text, uri};
use super::{DOMAIN, Dialog, GROUP, Net, PASSWORD, Phone};

/// How a handset publishes that it answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Automatic,
    Manual,
}

/// A request that was sent, and its responses so far.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub request: Request,
    pub responses: Vec<Response>,
}

impl Outcome {
    pub fn is_pending(&self) -> bool {
        self.responses.iter().all(|response| response.status() < 200)
    }

    #[track_caller]
    pub fn response(&self) -> &Response {
        self.responses.iter().find(|response| response.status() >= 200).expect("there is no final response")
    }

    pub fn statuses(&self) -> Vec<u16> {
        self.responses.iter().map(Response::status).filter(|&status| status != 100).collect()
    }

    /// The texts of the final response's Warning header fields.
    #[track_caller]
    pub fn warnings(&self) -> Vec<String> {
        let text = |line: &str| sip::unquoted(line.splitn(3, ' ').nth(2).unwrap_or_default());
        self.response().header_lines("Warning").map(text).collect()
    }

    #[track_caller]
    pub fn assert_status(&self, status: u16) -> &Response {
        assert_eq!(self.response().status(), status, "{:?}", self.warnings());
        self.response()
    }

    #[track_caller]
    pub fn assert_ok(&self) -> &Response {
        self.assert_status(200)
    }

    /// Checks the status, and that `warning` is the whole of the only Warning.
    #[track_caller]
    pub fn assert_warning(&self, status: u16, warning: &str) -> &Response {
        assert_eq!((self.response().status(), self.warnings()), (status, vec![warning.to_owned()]));
        self.response()
    }
}

impl Draft {
    pub(super) fn affiliation(user: &str, client: &str, groups: &[impl std::fmt::Display]) -> Self {
        let groups: String = groups.iter().map(|group| format!(r#"<m:affiliation group="{group}"/>"#)).collect();
        let pidf = format!(
            r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="{user}">
            <tuple id="{client}"><status>{groups}</status></tuple><m:p-id>p-1</m:p-id></presence>"#
        );
        let draft = Self::new("PUBLISH").header("Event", "presence").header("Expires", u32::MAX);
        draft.info(uri("mcptt-request-uri", user)).part("application/pidf+xml", pidf)
    }
}

impl Net {
    /// The text of a request outside any dialog.
    pub fn compose(&mut self, phone: Phone, draft: &Draft) -> String {
        self[phone].compose(draft, None)
    }

    /// Sends a request outside any dialog.
    pub fn send(&mut self, phone: Phone, draft: Draft) -> Outcome {
        let message = self.compose(phone, &draft);
        self.send_request(phone, message.as_bytes())
    }

    /// Sends a request in the handset's latest call.
    pub fn send_in_call(&mut self, phone: Phone, draft: Draft) -> Outcome {
        self.send_in_dialog(phone, &self[phone].dialog().clone(), draft)
    }

    pub fn send_in_dialog(&mut self, phone: Phone, dialog: &Dialog, draft: Draft) -> Outcome {
        let message = self[phone].compose(&draft, Some(dialog));
        self.send_request(phone, message.as_bytes())
    }

    /// Sends a whole request as it is.
    pub fn send_request(&mut self, phone: Phone, message: &[u8]) -> Outcome {
        self.send_bytes(phone, message);
        let request = Request::parse(message).expect("the scenario's request is sound");
        self.outcome(phone, &Outcome { request, responses: Vec::new() })
    }

    /// The same request, with the responses that have come since.
    pub fn outcome(&self, phone: Phone, earlier: &Outcome) -> Outcome {
        let request = earlier.request.clone();
        let answers =
            |response: &&Response| ["Call-ID", "CSeq"].iter().all(|name| response.header(name) == request.header(name));
        Outcome { responses: self[phone].responses.iter().filter(answers).cloned().collect(), request }
    }

    pub fn register_draft(&self, phone: Phone) -> Draft {
        let identity = format!("<{}>", self[phone].public_identity());
        let draft = Draft::new("REGISTER").to(&format!("sip:{DOMAIN}")).header("To", identity).header("Expires", 3600);
        // RFC 3261 10.2: one Call-ID for as long as the handset is on.
        draft.header("Call-ID", format!("register-{}-{}", self[phone].address.ip(), self[phone].boots))
    }

    /// Sends a REGISTER, and again with the answer to its challenge.
    pub fn register_with(&mut self, phone: Phone, draft: Draft, password: &str) -> Outcome {
        let mut digest = sip::digest::Client::new(format!("unit-{}", self[phone].name), password, [1; 32]);
        assert!(digest.challenged(self.send(phone, draft.clone()).assert_status(401)));
        // The draft may fix the CSeq, and the challenge must not pass for the second request's response.
        self[phone].responses.pop_if(|last| last.status() == 401);
        let again = Request::parse(self[phone].compose(&draft, None).as_bytes()).expect("the REGISTER is sound");
        self.send_request(phone, &digest.authorize(again).to_bytes())
    }

    /// If the request was challenged, sends it again with the handset's own password.
    pub fn answer_challenge(&mut self, phone: Phone, outcome: Outcome) -> Outcome {
        let mut digest = sip::digest::Client::new(format!("unit-{}", self[phone].name), PASSWORD, [1; 32]);
        if outcome.is_pending() || outcome.response().status() != 401 || !digest.challenged(outcome.response()) {
            return outcome;
        }
        self[phone].serial += 1;
        let (request, serial) = (outcome.request, self[phone].serial);
        let via = request.header("Via").unwrap_or_default().replace("z9hG4bK", "z9hG4bK-again");
        let cseq = format!("{serial} {}", request.method());
        let again = request.without("Via").with("Via", via).without("CSeq").with("CSeq", cseq);
        self.send_request(phone, &digest.authorize(again).to_bytes())
    }

    /// Sends a request outside any dialog, and answers a challenge if one comes.
    pub fn send_proved(&mut self, phone: Phone, draft: Draft) -> Outcome {
        let first = self.send(phone, draft);
        self.answer_challenge(phone, first)
    }

    pub fn register(&mut self, phone: Phone) -> Outcome {
        self.register_with(phone, self.register_draft(phone), PASSWORD)
    }

    /// Ends every handset's registration.
    pub fn sign_off_all(&mut self) {
        for phone in (0..self.handsets.len()).map(Phone) {
            self.register_with(phone, self.register_draft(phone).header("Expires", 0), PASSWORD).assert_ok();
        }
    }

    /// A PUBLISH of service settings alone (7.2.3). Add an access token to make it an authorisation.
    pub fn settings_draft(&self, phone: Phone, answer: Answer) -> Draft {
        let (client, mode) = (&self[phone].client_id, format!("{answer:?}").to_lowercase());
        let entity =
            format!(r#"<entity id="{client}"><am-settings><answer-mode>{mode}</answer-mode></am-settings></entity>"#);
        let settings =
            format!(r#"<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">{entity}</poc-settings>"#);
        let draft = Draft::mcptt("PUBLISH").header("Event", "poc-settings").header("Expires", u32::MAX);
        draft.info(text("mcptt-client-id", client)).part("application/poc-settings+xml", settings)
    }

    pub fn publish_settings(&mut self, phone: Phone, answer: Answer) -> Outcome {
        self.send(phone, self.settings_draft(phone, answer).info(text("mcptt-access-token", "token")))
    }

    pub fn sign_on(&mut self, phone: Phone) {
        self.register(phone).assert_ok();
        self.publish_settings(phone, Answer::Automatic).assert_ok();
    }

    /// A new handset that has registered and published automatic answer.
    pub fn signed_on(&mut self, name: &str) -> Phone {
        let phone = self.phone(name);
        self.sign_on(phone);
        phone
    }

    /// A PUBLISH that makes `groups` the whole set of affiliations of `of`, with the p-id `p-1`.
    pub fn affiliation_draft(&self, of: Phone, groups: &[&str]) -> Draft {
        Draft::affiliation(&self[of].id(), &self[of].client_id, groups)
    }

    pub fn affiliate(&mut self, phone: Phone, groups: &[&str]) -> Outcome {
        self.send(phone, self.affiliation_draft(phone, groups))
    }

    /// Subscribes to an event package about a user or a group.
    pub fn subscribe(&mut self, phone: Phone, event: &str, about: &str) -> Outcome {
        let draft = Draft::new("SUBSCRIBE").header("Event", event).header("Expires", u32::MAX);
        self.send(phone, draft.info(uri("mcptt-request-uri", about)))
    }

    /// The PIDF of the handset's last NOTIFY.
    #[track_caller]
    pub fn last_presence(&self, phone: Phone) -> Presence {
        body_of(self[phone].last(Method::Notify)).expect("the NOTIFY has no PIDF")
    }

    /// An INVITE to a group, with the handset's offer.
    pub fn invite_draft(&self, phone: Phone, session_type: &str, group: &str) -> Draft {
        let target = format!("<session-type>{session_type}</session-type>") + &uri("mcptt-request-uri", group);
        Draft::mcptt("INVITE").sdp(&self[phone].offer).info(target + &text("mcptt-client-id", &self[phone].client_id))
    }

    /// A prearranged INVITE to [`GROUP`].
    pub fn call_draft(&self, phone: Phone) -> Draft {
        self.invite_draft(phone, "prearranged", GROUP)
    }

    pub fn call(&mut self, phone: Phone) -> Outcome {
        self.send(phone, self.call_draft(phone))
    }

    /// A re-INVITE with the handset's offer, for [`Net::send_in_call`].
    pub fn reinvite_draft(&self, phone: Phone) -> Draft {
        Draft::new("INVITE").sdp(&self[phone].offer)
    }

    /// Answers the INVITE that has waited longest.
    pub fn answer(&mut self, phone: Phone) {
        let invite = self[phone].ringing.remove(0);
        self[phone].accept(&invite);
        self.settle();
    }

    /// Refuses the INVITE that has waited longest.
    pub fn decline(&mut self, phone: Phone, status: u16, warning: Option<&str>) {
        let invite = self[phone].ringing.remove(0);
        self[phone].refuse(&invite, status, warning);
        self.settle();
    }

    pub fn cancel(&mut self, phone: Phone, invite: &Outcome) -> Outcome {
        let copy = |draft: Draft, name: &&str| draft.header(name, invite.request.header(name).unwrap_or_default());
        let draft = ["Via", "From", "To", "Call-ID"].iter().fold(Draft::new("CANCEL"), copy);
        self.send(
            phone,
            draft.to(invite.request.uri().as_str()).header("CSeq", format!("{} CANCEL", invite.request.cseq())),
        )
    }

    pub fn hang_up(&mut self, phone: Phone) -> Outcome {
        let call_id = self[phone].dialog().call_id.clone();
        self[phone].end(&call_id);
        self.send_in_call(phone, Draft::new("BYE"))
    }
}
