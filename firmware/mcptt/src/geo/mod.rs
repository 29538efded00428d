//! Places on the Earth, the distances between them, and areas.

mod shape;

use serde::{Deserialize, Serialize};

pub use self::shape::{MAX_CORNERS, Part, Shape};
use crate::status::Location;

/// The Earth is taken for a sphere, which is right to about 0.5%.
pub(crate) const EARTH_RADIUS_METRES: f64 = 6_371_008.8;

/// A WGS 84 position, in degrees north and east.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Point {
    pub latitude: f64,
    pub longitude: f64,
}

impl Point {
    pub fn new(latitude: f64, longitude: f64) -> Self {
        Self { latitude, longitude }
    }

    /// The shortest way over the ground, by the haversine formula.
    pub fn metres_to(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let sum = haversine(other.latitude - self.latitude) + narrowing * haversine(other.longitude - self.longitude);
        2.0 * EARTH_RADIUS_METRES * sum.sqrt().min(1.0).asin()
    }
}

impl From<Location> for Point {
    fn from(location: Location) -> Self {
        Self::new(location.latitude, location.longitude)
    }
}

impl From<bodies::location::Coordinate> for Point {
    fn from(coordinate: bodies::location::Coordinate) -> Self {
        Self::new(coordinate.latitude, coordinate.longitude)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Standing {
    Inside,
    Outside,
    /// The user has given no position since signing on.
    Unknown,
}

/// Where one user stands with one area.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Placing {
    pub area: String,
    pub user: String,
    pub standing: Standing,
    /// That of the position. It is not known after a restart.
    pub age_s: Option<u64>,
    pub is_old: bool,
    /// The handset has yet to confirm a notice of this.
    pub is_untold: bool,
}
