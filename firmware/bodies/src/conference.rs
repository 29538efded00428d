//! Who is in a call (RFC 4575, limited as in TS 24.379 6.3.3.4).

use crate::{
    Body, Error,
    xml::{self, Element, Value, Writer, keywords},
};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:conference-info";
const EXTENSIONS: &str = "urn:3gpp:ns:mcpttConfInfo:1.0";

keywords! {
    /// Whether an element replaces, amends or removes what the subscriber knows.
    #[derive(Default)]
    State {
        #[default]
        Full = "full",
        Partial = "partial",
        Deleted = "deleted",
    }
}

keywords! {
    #[derive(Default)]
    EndpointStatus {
        Pending = "pending",
        DialingOut = "dialing-out",
        DialingIn = "dialing-in",
        Alerting = "alerting",
        OnHold = "on-hold",
        #[default]
        Connected = "connected",
        MutedViaFocus = "muted-via-focus",
        Disconnecting = "disconnecting",
        Disconnected = "disconnected",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConferenceInfo {
    /// The MCPTT group ID.
    pub entity: String,
    pub state: State,
    /// Rises by one with each notification of a subscription.
    pub version: u32,
    pub users: Vec<User>,
    /// The group's name.
    pub display_text: Option<String>,
}

/// A participant and its single endpoint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct User {
    /// The MCPTT ID.
    pub entity: String,
    /// A deleted user has no endpoint.
    pub state: State,
    /// The endpoint's `entity`.
    pub endpoint: String,
    pub status: EndpointStatus,
    pub functional_alias: Option<String>,
    pub display_text: Option<String>,
    /// Why it is disconnected.
    pub reason: Option<String>,
}

impl Body for ConferenceInfo {
    const CONTENT_TYPE: &'static str = "application/conference-info+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "conference-info", &[NAMESPACE, EXTENSIONS])?;
        Ok(Self {
            entity: root.require_attribute("entity")?,
            state: root.attribute("state")?.unwrap_or_default(),
            version: root.attribute("version")?.unwrap_or_default(),
            display_text: root.child("conference-description").map_or(Ok(None), |it| it.get("display-text"))?,
            users: root.all("users").flat_map(|users| users.all("user")).map(User::read).collect::<Result<_, _>>()?,
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("conference-info", NAMESPACE, |root| {
            root.attribute("xmlns:mcpttConfInfo", EXTENSIONS).attribute("entity", &self.entity);
            root.attribute("state", self.state.as_str()).attribute("version", &self.version.text());
            // RFC 4575 5.2: a full document has at least these two children.
            if self.state == State::Full || self.display_text.is_some() {
                root.child("conference-description", |it| it.plain("display-text", &self.display_text));
            }
            root.child("users", |users| {
                users.attribute("state", self.state.as_str());
                for user in &self.users {
                    users.child("user", |out| user.write(out));
                }
            });
        })
    }
}

impl User {
    fn read(user: &Element) -> Result<Self, Error> {
        let absent = Element::default();
        let endpoint = user.child("endpoint").unwrap_or(&absent);
        Ok(Self {
            entity: user.require_attribute("entity")?,
            state: user.attribute("state")?.unwrap_or_default(),
            endpoint: endpoint.attribute("entity")?.unwrap_or_default(),
            status: endpoint.get("status")?.unwrap_or_default(),
            functional_alias: endpoint.get("functional-alias")?,
            display_text: user.get("display-text")?,
            reason: endpoint.child("disconnection-info").map_or(Ok(None), |it| it.get("reason"))?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) {
        out.attribute("entity", &self.entity);
        if self.state != State::Full {
            out.attribute("state", self.state.as_str());
        }
        if self.state != State::Deleted {
            out.plain("display-text", &self.display_text);
            out.child("endpoint", |endpoint| {
                endpoint.attribute("entity", &self.endpoint).plain("status", [&self.status]);
                endpoint.child_unless_empty("disconnection-info", |info| info.plain("reason", &self.reason));
                endpoint.plain("mcpttConfInfo:functional-alias", &self.functional_alias);
            });
        }
    }
}
