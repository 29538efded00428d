//! A client's service settings (RFC 4354, TS 24.379 7.4.1).

use crate::{
    Body, Error,
    xml::{self, Element, Writer, keywords},
};

const NAMESPACE: &str = "urn:oma:params:xml:ns:poc:poc-settings";
const EXTENSIONS: &str = "urn:3gpp:mcsSettings:1.0";

keywords! {
    AnswerMode {
        Automatic = "automatic",
        Manual = "manual",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PocSettings {
    /// One for each client.
    pub entities: Vec<Entity>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Entity {
    /// Meant to be the MCPTT client ID, but some handsets put a fresh UUID here.
    pub id: String,
    pub answer_mode: Option<AnswerMode>,
    pub user_profile_index: Option<u32>,
    pub multiplex_support: Option<bool>,
}

impl Body for PocSettings {
    const CONTENT_TYPE: &'static str = "application/poc-settings+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "poc-settings", &[NAMESPACE, EXTENSIONS])?;
        Ok(Self { entities: root.all("entity").map(Entity::read).collect::<Result<_, _>>()? })
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("poc-settings", NAMESPACE, |root| {
            root.attribute("xmlns:mcs10Set", EXTENSIONS);
            for entity in &self.entities {
                root.child("entity", |out| entity.write(out));
            }
        })
    }
}

impl Entity {
    fn read(entity: &Element) -> Result<Self, Error> {
        Ok(Self {
            id: entity.attribute("id")?.unwrap_or_default(),
            answer_mode: entity.get_at(&["am-settings", "answer-mode"])?,
            user_profile_index: entity.get("selected-user-profile-index")?,
            multiplex_support: entity.get("multiplex-support")?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) {
        out.attribute("id", &self.id);
        out.child_unless_empty("am-settings", |out| out.plain("answer-mode", &self.answer_mode));
        out.child_unless_empty("mcs10Set:selected-user-profile-index", |out| {
            out.plain("mcs10Set:user-profile-index", &self.user_profile_index);
        });
        out.plain("mcs10Set:multiplex-support", &self.multiplex_support);
    }
}
