use crate::{
    Body, Error,
    xml::{self, Writer},
};

const NAMESPACE: &str = "urn:3gpp:ns:mcpttFloorRequest:1.0";

/// One who is talking in a call that merges with others (TS 24.379 F.5).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FloorRequest {
    /// It is the overriding talker of a dual floor.
    pub dual: bool,
    pub ssrc: u32,
    pub priority: u8,
    pub user: String,
    pub queueing: bool,
    pub participant_type: String,
    /// Those of its Track Info: at least one.
    pub references: Vec<u32>,
    /// The Floor Indicator. The schema requires one, so 0 stands for none.
    pub indicator: Option<u16>,
}

impl Body for FloorRequest {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcptt-floor-request+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "mcptt-floor-request", &[NAMESPACE])?;
        let track = root.child("track-info").ok_or_else(|| root.error("has no <track-info>"))?;
        let references = track.get_all("floor-participant-reference")?;
        if references.is_empty() {
            return Err(track.error("has no <floor-participant-reference>"));
        }
        Ok(Self {
            dual: root.get::<String>("floor-type")?.is_some_and(|floor| floor.eq_ignore_ascii_case("dual")),
            ssrc: root.require("ssrc")?,
            priority: root.get("floor-priority")?.unwrap_or(0),
            user: root.get("user-id")?.unwrap_or_default(),
            queueing: track.get("queueing-capability")?.unwrap_or(false),
            participant_type: track.get("participant-type")?.unwrap_or_default(),
            references,
            indicator: root.get("floor-indicator")?.filter(|&bits| bits != 0),
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("mcptt-floor-request", NAMESPACE, |root| {
            root.plain("floor-type", [&String::from(if self.dual { "dual" } else { "general" })]);
            root.plain("ssrc", [&self.ssrc]);
            root.plain("floor-priority", [&self.priority]);
            root.plain("user-id", [&self.user]);
            root.child("track-info", |track| {
                track.plain("queueing-capability", [&u8::from(self.queueing)]);
                track.plain("participant-type", [&self.participant_type]);
                track.plain("floor-participant-reference", &self.references);
            });
            root.plain("floor-indicator", [&self.indicator.unwrap_or(0)]);
        })
    }
}
