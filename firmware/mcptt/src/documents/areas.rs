//! A group's areas, in the shapes that documents have (TS 24.481 7.2.4.2, TS 24.484 8.3.2.1).

use bodies::location::Coordinate;
use bodies::management::Region;

use crate::config::Area;
use crate::geo::{Part, Point};
use crate::id::Id;

const MOST_CORNERS: usize = 15;

/// A handset leaves the group outside these. So if one part cannot be written as it is, there are none, and the
/// gateway's notices alone decide.
pub(super) fn regions<'a>(areas: impl Iterator<Item = &'a Area>) -> Vec<Region> {
    let coded = |&Point { latitude, longitude }: &Point| Coordinate { latitude, longitude, ..Coordinate::default() };
    let mut areas: Vec<_> = areas.collect();
    areas.sort_by_key(|area| &area.id);
    let regions = areas.iter().flat_map(|area| area.shape.parts()).map(|part| match part {
        Part::Circle { centre, radius_m } => {
            Some(Region::Circle { centre: coded(centre).coded(), radius_metres: radius_m.ceil() as u32 })
        }
        Part::Polygon { outline, holes } => (holes.is_empty() && outline.len() <= MOST_CORNERS)
            .then(|| Region::Polygon(outline.iter().map(|corner| coded(corner).coded()).collect())),
    });
    regions.collect::<Option<_>>().unwrap_or_default()
}

/// The areas, each with the ID of its group parsed once.
pub(super) struct GroupAreas(Vec<(Id, Area)>);

impl GroupAreas {
    pub(super) fn new(areas: &[Area]) -> Self {
        Self(areas.iter().filter_map(|area| Some((Id::new(area.group.as_ref()?), area.clone()))).collect())
    }

    fn of(&self, group: &str) -> impl Iterator<Item = &Area> {
        let group = (!self.0.is_empty()).then(|| Id::new(group));
        self.0.iter().filter(move |(id, _)| Some(id) == group.as_ref()).map(|(_, area)| area)
    }

    /// Every member reads the same document, so it has no area that is only for some.
    pub(super) fn for_group_document(&self, group: &str) -> Vec<Region> {
        if self.of(group).any(|area| area.users.is_some()) { Vec::new() } else { regions(self.of(group)) }
    }

    /// A rule acts on each crossing, and leaving one region may be entering the next. So only a single region is given.
    pub(super) fn for_profile(&self, user: &str, group: &str) -> Option<Region> {
        let is_for_user = |area: &&Area| area.users.as_ref().is_none_or(|users| Id::new(user).is_listed_in(users));
        <[Region; 1]>::try_from(regions(self.of(group).filter(is_for_user))).ok().map(|[region]| region)
    }
}
