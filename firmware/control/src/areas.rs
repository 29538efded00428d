//! Areas, as an operator draws and lists them.

use mcptt::geo::{Part, Placing};
use serde::{Deserialize, Serialize};

/// An area that replaces any of the same name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Drawing {
    pub id: String,
    /// The text of a [`Shape`](mcptt::geo::Shape).
    pub shape: String,
    /// Without a group it is an emergency alert area.
    #[serde(default)]
    pub group: Option<String>,
    /// If it is not for everyone, or for every member of its group.
    #[serde(default)]
    pub users: Option<Vec<String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AreaReport {
    #[serde(flatten)]
    pub drawing: Drawing,
    /// The shape again, for a program that draws it.
    pub parts: Vec<Part>,
    /// Why it has no effect, if it has none.
    pub problem: Option<String>,
    /// The users who are signed on, and were inside when last heard of.
    pub inside: Vec<Placing>,
    /// Those who were outside, but too long ago to be sure.
    pub old: Vec<Placing>,
    /// Those who have given no position.
    pub unknown: Vec<Placing>,
    /// How many more belong in these lists, each of which stops at [`Self::MOST_LISTED`].
    pub unlisted: usize,
}

impl AreaReport {
    pub const MOST_LISTED: usize = 1000;

    /// With nobody in its lists.
    pub fn of(area: &mcptt::config::Area) -> Self {
        let (id, group, users) = (area.id.clone(), area.group.clone(), area.users.clone());
        let drawing = Drawing { id, shape: area.shape.to_string(), group, users };
        Self { drawing, parts: area.shape.parts().to_vec(), ..Self::default() }
    }
}
