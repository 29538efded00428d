//! An emergency alert area, or a group's geographic area.

use crate::geo::Shape;

pub const MAX_AREAS: usize = 100;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Area {
    /// A name. It is any text, so escape it wherever it goes.
    pub id: String,
    pub shape: Shape,
    /// Without a group it is an emergency alert area.
    pub group: Option<String>,
    /// If it is not for everyone, or for every member of its group.
    pub users: Option<Vec<String>>,
}

impl Area {
    pub fn new(id: &str, shape: Shape, group: Option<String>) -> Self {
        Self { id: id.to_owned(), shape, group, users: None }
    }
}
