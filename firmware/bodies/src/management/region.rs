//! A piece of ground in a group document or a user profile.

use crate::xml::Writer;

/// A point is its latitude and longitude, as [`Coordinate::coded`](crate::location::Coordinate::coded) gives them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Region {
    Circle {
        centre: [u32; 2],
        radius_metres: u32,
    },
    /// From 3 to 15 corners.
    Polygon(Vec<[u32; 2]>),
}

/// An included angle N stands for 2(N + 1) degrees (TS 23.032 6.7).
const WHOLE_TURN: u32 = 179;

impl Region {
    /// The elements are in the default namespace of `parent`.
    pub(super) fn write(&self, parent: &mut Writer<'_>) {
        self.write_in(parent, None);
    }

    /// The same with a namespace of their own.
    pub(super) fn write_in(&self, parent: &mut Writer<'_>, namespace: Option<&str>) {
        let point = |out: &mut Writer<'_>, [latitude, longitude]: &[u32; 2]| {
            out.plain("Longitude", [longitude]);
            out.plain("Latitude", [latitude]);
        };
        let name = if let Self::Circle { .. } = self { "EllipsoidArcArea" } else { "PolygonArea" };
        parent.child(name, |out| {
            namespace.into_iter().for_each(|namespace| _ = out.attribute("xmlns", namespace));
            match self {
                Self::Circle { centre, radius_metres } => {
                    out.child("Center", |out| point(out, centre));
                    out.plain("Radius", [radius_metres]);
                    out.plain("OffsetAngle", [&0u32]);
                    out.plain("IncludedAngle", [&WHOLE_TURN]);
                }
                Self::Polygon(corners) => corners.iter().for_each(|it| out.child("Corner", |out| point(out, it))),
            }
        });
    }
}
