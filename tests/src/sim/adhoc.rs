//! What a handset does in an ad hoc group call (TS 24.379 17.2).

use super::{Draft, Net, Outcome, Phone, id, text};

/// 17.2.3.1.1.
const RELEASE_FOR_ALL: &str = r#"SIP;cause=200;text="User requested release""#;

/// Whom an ad hoc call is for.
#[derive(Clone, Copy)]
pub enum Asked<'a> {
    /// Users or aliases, by their short names.
    List(&'a [&'a str]),
    Criteria(&'a str),
}

impl Draft {
    /// 6.2.8.1.21.
    pub fn adhoc_emergency(self) -> Self {
        self.extension("adhoc-emergency-ind", true).header("Resource-Priority", "mcpttp.15")
    }

    /// 17.2.2.1.1 steps 11 and 12, with `tail` after each entry's URI.
    fn asking(self, asked: Asked, tail: &str) -> Self {
        match asked {
            Asked::List(names) => {
                let entries: Vec<_> = names.iter().map(|name| id(name) + tail).collect();
                self.recipients(&entries.iter().map(String::as_str).collect::<Vec<_>>())
            }
            Asked::Criteria(criteria) => self.extension("call-participants-criterias", criteria),
        }
    }

    fn adhoc(self, client_id: &str) -> Self {
        self.info("<session-type>adhoc</session-type>".to_owned() + &text("mcptt-client-id", client_id))
    }
}

impl Net {
    /// 17.2.2.1.1.
    pub fn adhoc_draft(&self, phone: Phone, asked: Asked) -> Draft {
        Draft::mcptt("INVITE").sdp(&self[phone].offer).adhoc(&self[phone].client_id).asking(asked, "")
    }

    pub fn call_adhoc(&mut self, phone: Phone, asked: Asked) -> Outcome {
        self.send(phone, self.adhoc_draft(phone, asked))
    }

    /// 17.2.2.2.1, for [`Net::send_refer`].
    pub fn adhoc_refer_draft(&self, phone: Phone, asked: Asked) -> Draft {
        let refer = Draft::mcptt("REFER").header("Refer-Sub", "false").header("Require", "multiple-refer");
        let refer = refer.header("Refer-To", "<cid:asked@handset.example>").adhoc(&self[phone].client_id);
        match asked {
            Asked::Criteria(_) => refer.asking(asked, ""),
            Asked::List(_) => refer.without("Accept-Contact").asking(asked, &format!("?{}", FEATURES.join("&amp;"))),
        }
    }

    /// 12.1A.1.1.
    pub fn alert_adhoc(&mut self, phone: Phone, criteria: &str) -> Outcome {
        let draft = Draft::mcptt("MESSAGE").info(text("mcptt-client-id", &self[phone].client_id)).located();
        self.send(phone, draft.extension("adhoc-alert-ind", true).asking(Asked::Criteria(criteria), ""))
    }

    /// 12.1A.1.2.
    pub fn cancel_adhoc_alert(&mut self, phone: Phone, group: &str) -> Outcome {
        self.send(phone, self.message_to(phone, group).extension("adhoc-alert-ind", false))
    }

    /// 17.2.2.1.1 step 10, after an alert.
    pub fn call_alerted_group(&mut self, phone: Phone, group: &str) -> Outcome {
        self.send(phone, self.invite_draft(phone, "adhoc", group).extension("adhoc-grp-emg-alert-grp-ind", true))
    }

    /// 17.2.5.1.1.
    pub fn rejoin_adhoc(&mut self, phone: Phone, session: &str) -> Outcome {
        self.send(phone, Draft::mcptt("INVITE").to(session).sdp(&self[phone].offer).adhoc(&self[phone].client_id))
    }

    /// 17.2.5.2.1.
    pub fn rejoin_adhoc_by_refer(&mut self, phone: Phone, session: &str) -> Outcome {
        let body = "%3Cmcpttinfo%20xmlns%3D%22urn%3A3gpp%3Ans%3AmcpttInfo%3A1.0%22%3E%3Cmcptt-Params%3E%3Csession-type%3E\
                    adhoc%3C%2Fsession-type%3E%3C%2Fmcptt-Params%3E%3C%2Fmcpttinfo%3E";
        let fields = FEATURES.join("&") + "&Content-Type=application%2Fvnd.3gpp.mcptt-info%2Bxml";
        self.send_refer(phone, Draft::refer(&format!("{session}?{fields}&body={body}")).adhoc(&self[phone].client_id))
    }

    /// 17.2.6.1.1.
    pub fn change_adhoc(&mut self, phone: Phone, added: &[&str], removed: &[&str]) -> Outcome {
        let with =
            |names: &[&str], method| Vec::from_iter(names.iter().map(|it| format!("{};method={method}", id(it))));
        let entries = [with(added, "INVITE"), with(removed, "BYE")].concat();
        let draft = self.reinvite_draft(phone).adhoc(&self[phone].client_id);
        self.send_in_call(phone, draft.recipients(&entries.iter().map(String::as_str).collect::<Vec<_>>()))
    }

    /// 17.2.3.1.1.
    pub fn release_adhoc(&mut self, phone: Phone) -> Outcome {
        let call_id = self[phone].dialog().call_id.clone();
        self[phone].end(&call_id);
        self.send_in_call(phone, Draft::new("BYE").header("Reason", RELEASE_FOR_ALL))
    }

    /// 17.2.3.2.1.
    pub fn release_adhoc_by_refer(&mut self, phone: Phone, session: &str) -> Outcome {
        self.send_refer(phone, Draft::refer(&format!("{session};method=BYE")).header("Reason", RELEASE_FOR_ALL))
    }
}

const FEATURES: [&str; 2] = [
    "Accept-Contact=*%3B%2Bg.3gpp.mcptt%3Brequire%3Bexplicit",
    "Accept-Contact=*%3B%2Bg.3gpp.icsi-ref%3D%22urn%253Aurn-7%253A3gpp-service.ims.icsi.mcptt%22%3Brequire%3Bexplicit",
];
