//! The MCData client of a scripted handset (TS 24.282 6.2, 7.2, 8.2, 9.2.2.2 and 12.2.1). It lays out and reads the
//! binary messages by itself, and shares no code for them with the gateway.

use bodies::mcdata::McdataInfo;
use bodies::{Builder, Parts};
use sip::{Method, Request};

use super::{DOMAIN, Draft, Handset, Net, Outcome, Phone};

pub const SERVICE: &str = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds";
pub const INFO: &str = "application/vnd.3gpp.mcdata-info+xml";
pub const SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
pub const PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";

/// 7.2.1.
pub const FEATURE_TAGS: &str = ";+g.3gpp.mcptt;+g.3gpp.mcdata.sds;+g.3gpp.icsi-ref=\"\
    urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt,urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds\"";

// Table 15.2.5-1.
pub const UNDELIVERED: u8 = 1;
pub const DELIVERED: u8 = 2;
pub const READ: u8 = 3;

const DATE: [u8; 5] = [0, 0x6a, 0xb6, 0x62, 0x40];

/// A Message ID and a Conversation ID that follow from a number, and have every kind of byte.
pub fn ids(number: u32) -> [[u8; 16]; 2] {
    [0xff, 0x0d].map(|first| {
        let [a, b, c, d] = number.to_be_bytes();
        [a, b, c, d, first, b'\n', 0x40, 0, 0x80, b'-', b'-', 0xc3, 0x28, 0, b'\r', b'\n']
    })
}

/// Table 15.1.2.1-1, with a request for both reports.
pub fn signalling(number: u32) -> Vec<u8> {
    let [message, conversation] = ids(number);
    [&[1][..], &DATE, &conversation, &message, &[0x83]].concat()
}

/// Table 15.1.4.1-1, with one payload of this content type.
pub fn payload(kind: u8, data: &[u8]) -> Vec<u8> {
    let length = u16::try_from(data.len() + 1).expect("the payload fits");
    [&[3, 1, 0x78][..], &length.to_be_bytes(), &[kind], data].concat()
}

pub fn info(elements: &str) -> String {
    format!(r#"<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>{elements}</mcdata-Params></mcdatainfo>"#)
}

pub fn uri(name: &str, value: &str) -> String {
    format!(r#"<{name} type="Normal"><mcdataURI>{value}</mcdataURI></{name}>"#)
}

pub fn string(name: &str, value: &str) -> String {
    format!(r#"<{name} type="Normal"><mcdataString>{value}</mcdataString></{name}>"#)
}

impl Draft {
    /// 7.2.1A.
    pub fn mcdata(method: &'static str) -> Self {
        let draft = Self::new(method).to(&format!("sip:mcdata@{DOMAIN}"));
        draft.header("P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mcdata")
    }

    /// 6.2.4.1.
    pub fn sds() -> Self {
        let icsi = r#"*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit"#;
        let draft = Self::mcdata("MESSAGE").header("P-Preferred-Service", SERVICE);
        draft.header("Accept-Contact", format!("*;+g.3gpp.mcdata.sds;require;explicit, {icsi}"))
    }

    /// 9.2.2.2.1 step 2.
    pub fn sds_to_user(user: &str) -> Self {
        Self::sds().part(INFO, info("<request-type>one-to-one-sds</request-type>")).recipients(&[user])
    }

    /// 9.2.2.2.1 step 3.
    pub fn sds_to_group(group: &str) -> Self {
        let named = uri("mcdata-request-uri", group) + &string("mcdata-client-id", "urn:uuid:data-client");
        Self::sds().part(INFO, info(&format!("<request-type>group-sds</request-type>{named}")))
    }

    /// The same for the MCData services of the gateway of `domain`.
    pub fn at(self, domain: &str) -> Self {
        self.to(&format!("sip:mcdata@{domain}"))
    }
}

/// A message or a report, as a handset has received it.
#[derive(Clone, Debug)]
pub struct Sds {
    pub request: Request,
    pub info: McdataInfo,
    pub signalling: Vec<u8>,
    pub payload: Option<Vec<u8>>,
}

impl Sds {
    pub fn read(request: &Request) -> Option<Self> {
        let parts = Parts::parse(request.content_type(), request.body()).ok()?;
        Some(Self {
            request: request.clone(),
            signalling: parts.find(SIGNALLING)?.to_vec(),
            info: parts.get().expect("the mcdata-info is sound").expect("there is an mcdata-info"),
            payload: parts.find(PAYLOAD).map(<[u8]>::to_vec),
        })
    }

    pub fn from(&self) -> &str {
        self.info.calling_user_id.as_deref().unwrap_or_default()
    }

    /// What its one payload says.
    pub fn words(&self) -> String {
        String::from_utf8_lossy(&self.payload.as_ref().expect("it is a message")[6..]).into_owned()
    }

    /// The Conversation ID and the Message ID of a message.
    pub fn ids(&self) -> &[u8] {
        &self.signalling[6..38]
    }

    /// 12.2.1.1: a report on this message.
    pub fn report(&self, disposition: u8) -> (Draft, Vec<(&'static str, Vec<u8>)>) {
        let group = self.info.calling_group_id.iter().map(|group| uri("mcdata-calling-group-id", group));
        let draft = Draft::sds().part(INFO, info(&group.collect::<String>())).recipients(&[self.from()]);
        let own = self.request.from_address().uri.to_string();
        (draft.to(&own), vec![(SIGNALLING, [&[5, disposition][..], &DATE, self.ids()].concat())])
    }
}

impl Handset {
    fn all_sds(&self) -> impl Iterator<Item = Sds> {
        self.received(Method::Message).into_iter().filter_map(Sds::read)
    }

    pub fn messages(&self) -> Vec<Sds> {
        self.all_sds().filter(|sds| sds.signalling[0] == 1).collect()
    }

    /// What each message that it has received says.
    pub fn inbox(&self) -> Vec<String> {
        self.messages().iter().map(Sds::words).collect()
    }

    /// Each report that it has received: whose it is, and its disposition.
    pub fn reports(&self) -> Vec<(String, u8)> {
        self.all_sds()
            .filter(|sds| sds.signalling[0] == 5)
            .map(|sds| (sds.from().to_owned(), sds.signalling[1]))
            .collect()
    }
}

/// A request with binary parts after those that it has.
pub fn attach(request: Request, binary: &[(&str, Vec<u8>)]) -> Request {
    let parts = Builder::from(Parts::parse(request.content_type(), request.body()).expect("its body is sound"));
    let (content_type, body) =
        binary.iter().fold(parts, |parts, (name, bytes)| parts.with_bytes(name, bytes.clone())).build();
    request.with_body(content_type, body)
}

pub fn with_binary(request: &[u8], binary: &[(&str, Vec<u8>)]) -> Vec<u8> {
    attach(Request::parse(request).expect("the request is sound"), binary).to_bytes()
}

impl Net {
    /// A new handset that has messaging, and has registered and published automatic answer.
    pub fn with_messaging(&mut self, name: &str) -> Phone {
        let phone = self.phone(name);
        self[phone].has_messaging = true;
        self.sign_on(phone);
        phone
    }

    pub fn send_binary(&mut self, phone: Phone, draft: Draft, binary: &[(&str, Vec<u8>)]) -> Outcome {
        let request = self.compose(phone, &draft);
        self.send_request(phone, &with_binary(request.as_bytes(), binary))
    }

    /// Sends a text whose IDs follow from `number`.
    pub fn write(&mut self, phone: Phone, draft: Draft, number: u32, text: &str) -> Outcome {
        self.send_binary(phone, draft, &[(SIGNALLING, signalling(number)), (PAYLOAD, payload(1, text.as_bytes()))])
    }

    /// Reports on the last message that the handset has received.
    pub fn report(&mut self, phone: Phone, disposition: u8) -> Outcome {
        let (draft, binary) = self[phone].messages().pop().expect("it has a message").report(disposition);
        self.send_binary(phone, draft, &binary)
    }

    /// 7.2.2.
    pub fn data_settings_draft(&self, phone: Phone, token: &str) -> Draft {
        let client = format!("{}-data", self[phone].client_id);
        let settings = format!(
            r#"<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="{client}"/></poc-settings>"#
        );
        let info = info(&(string("mcdata-access-token", token) + &string("mcdata-client-id", &client)));
        let draft = Draft::mcdata("PUBLISH").header("Event", "poc-settings").header("Expires", u32::MAX);
        draft.part(INFO, info).part("application/poc-settings+xml", settings)
    }

    /// 8.2.2.
    pub fn affiliate_for_data(&mut self, phone: Phone, groups: &[&str]) -> Outcome {
        let (user, client) = (self[phone].id(), &self[phone].client_id);
        let listed: String = groups.iter().map(|group| format!(r#"<d:affiliation group="{group}"/>"#)).collect();
        let document = format!(
            r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:d="urn:3gpp:ns:mcdataPresInfo:1.0" entity="{user}">
            <tuple id="{client}-data"><status>{listed}</status></tuple><d:p-id>data-1</d:p-id></presence>"#
        );
        let draft = Draft::mcdata("PUBLISH").at(&self.config.domain).header("Event", "presence");
        let draft = draft.part(INFO, info(&uri("mcdata-request-uri", &user)));
        match groups {
            [] => self.send(phone, draft.header("Expires", 0)),
            _ => self.send(phone, draft.header("Expires", u32::MAX).part("application/pidf+xml", document)),
        }
    }
}
