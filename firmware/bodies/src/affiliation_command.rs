use crate::{
    Body, Error,
    xml::{self, Writer},
};

const NAMESPACE: &str = "urn:3gpp:ns:affiliationCommand:1.0";

/// The groups that another user is asked to join and to leave (TS 24.379 F.4).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AffiliationCommand {
    pub affiliate: Vec<String>,
    pub de_affiliate: Vec<String>,
}

impl Body for AffiliationCommand {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcptt-affiliation-command+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "command-list", &[NAMESPACE])?;
        let groups = |command| root.child(command).map_or(Ok(Vec::new()), |command| command.get_all("group"));
        Ok(Self { affiliate: groups("affiliate")?, de_affiliate: groups("de-affiliate")? })
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("command-list", NAMESPACE, |root| {
            root.child_unless_empty("affiliate", |command| command.plain("group", &self.affiliate));
            root.child_unless_empty("de-affiliate", |command| command.plain("group", &self.de_affiliate));
        })
    }
}
