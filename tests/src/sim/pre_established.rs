//! A scripted handset's pre-established session: REFER, and the call control of TS 24.380 8.3.

use wire::call_control::{Kind, Message};

use super::{DOMAIN, Draft, Handset, Net, Outcome, Phone, Site, id};

fn escaped(text: &str) -> String {
    let escape =
        |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).to_string() } else { format!("%{byte:02X}") };
    text.bytes().map(escape).collect()
}

impl Draft {
    pub(super) fn refer(target: &str) -> Self {
        Self::new("REFER")
            .header("Refer-Sub", "false")
            .header("Supported", "norefersub")
            .header("Refer-To", format!("<{target}>"))
    }

    /// The REFER that asks for this INVITE to be sent to each of `called`, which are short names or URIs.
    pub fn referred(self, called: &[&str]) -> Self {
        let tail = self.tail();
        let (headers, body) = tail.split_once("\r\n\r\n").expect("the headers end");
        let fields =
            headers.lines().filter_map(|line| line.split_once(": ")).filter(|(name, _)| *name != "Content-Length");
        let fields: Vec<_> =
            fields.chain([("body", body)]).map(|(name, value)| format!("{name}={}", escaped(value))).collect();
        let entry = |name: &&str| {
            let target = if name.contains(':') { name.to_string() } else { id(name) };
            format!("{target}?{}", fields.join("&amp;"))
        };
        let entries: Vec<_> = called.iter().map(entry).collect();
        let entries: Vec<_> = entries.iter().map(String::as_str).collect();
        // 11.1.1.2.2.1 step 4.
        let refer = Self::refer("cid:list@handset.example").header("Require", "multiple-refer");
        refer.header("Content-ID", "<list@handset.example>").recipients(&entries)
    }
}

/// TS 24.380 8.3.6.
pub(super) fn acknowledgement(ssrc: u32, reason: u8) -> Vec<u8> {
    [&[0x82, 204, 0, 3][..], &ssrc.to_be_bytes(), b"MCPC", &[6, 2, 0, reason]].concat()
}

impl Handset {
    /// Every such message that it has received, repeats included.
    pub fn signals(&self, kind: Kind) -> Vec<Message<'_>> {
        let all = self
            .call_control
            .iter()
            .map(|packet| Message::decode(packet).expect("the gateway's call control is sound"));
        all.filter(|message| message.kind == kind).collect()
    }

    #[track_caller]
    pub fn last_signal(&self, kind: Kind) -> Message<'_> {
        self.signals(kind).pop().unwrap_or_else(|| panic!("{} has received no {kind:?}", self.name))
    }
}

impl Site {
    /// Starts with these users signed on, each with a pre-established session.
    pub fn pre_established<const N: usize>(self, names: [&str; N]) -> (Net, [Phone; N]) {
        let (mut net, phones) = self.signed_on(names);
        for phone in phones {
            net.pre_establish(phone).assert_ok();
        }
        (net, phones)
    }
}

impl Net {
    pub fn pre_establish_draft(&self, phone: Phone) -> Draft {
        Draft::mcptt("INVITE").to(&format!("sip:mcptt-pre@{DOMAIN}")).sdp(&self[phone].offer)
    }

    pub fn pre_establish(&mut self, phone: Phone) -> Outcome {
        self.send(phone, self.pre_establish_draft(phone))
    }

    /// Sends a REFER outside the dialog of the handset's latest session, naming that dialog.
    pub fn send_refer(&mut self, phone: Phone, refer: Draft) -> Outcome {
        let dialog = self[phone].dialog();
        let [local, remote] =
            [&dialog.local, &dialog.remote].map(|address| sip::param(address, "tag").unwrap_or_default());
        let named = format!("{};local-tag={local};remote-tag={remote}", dialog.call_id);
        self.send(phone, refer.to(&dialog.target).header("Target-Dialog", named))
    }

    pub fn refer(&mut self, phone: Phone, invite: Draft, called: &[&str]) -> Outcome {
        self.send_refer(phone, invite.referred(called))
    }

    /// Leaves the call that the handset's last Connect named.
    pub fn leave_by_refer(&mut self, phone: Phone) -> Outcome {
        let session =
            self[phone].last_signal(Kind::Connect).session.expect("the Connect names no session").uri.to_owned();
        self.leave_session_by_refer(phone, &session)
    }

    pub fn leave_session_by_refer(&mut self, phone: Phone, session: &str) -> Outcome {
        self.send_refer(phone, Draft::refer(&format!("{session};method=BYE")))
    }

    /// Acknowledges by hand.
    pub fn acknowledge(&mut self, phone: Phone, reason: u8) {
        self.send_floor_bytes(phone, &acknowledgement(self[phone].offer.ssrc, reason));
    }

    /// Checks that there is no call, and that the only legs are those of `sessions` pre-established sessions.
    #[track_caller]
    pub fn assert_only_sessions(&self, sessions: usize) {
        let (summary, fast_path) = (self.core.summary(), self.fast_path.occupancy());
        assert_eq!((summary.calls, fast_path.calls, fast_path.buffers), (0, 0, 0));
        assert_eq!((summary.legs, fast_path.legs), (sessions, sessions));
    }
}
