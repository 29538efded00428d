//! The ground that an area covers.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{EARTH_RADIUS_METRES, Point};

/// In one shape. A circle counts as one.
pub const MAX_CORNERS: usize = 500;
const RADII_METRES: std::ops::RangeInclusive<f64> = 5.0..=1_000_000.0;
const METRES_PER_DEGREE: f64 = EARTH_RADIUS_METRES * std::f64::consts::PI / 180.0;

/// A polygon's edges are straight in latitude and longitude, and go the short way round the Earth.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Part {
    Circle { centre: Point, radius_m: f64 },
    Polygon { outline: Vec<Point>, holes: Vec<Vec<Point>> },
}

/// All the ground of its parts. As text, each part is `circle LAT,LON METRES` or `polygon LAT,LON LAT,LON ...`, and
/// `hole LAT,LON ...` may follow a polygon.
#[derive(Clone, Debug, PartialEq)]
pub struct Shape {
    parts: Vec<Part>,
    south: f64,
    north: f64,
}

/// Within 180 degrees of zero.
fn wrapped(degrees: f64) -> f64 {
    match degrees {
        -180.0..=180.0 => degrees,
        _ => (degrees + 180.0).rem_euclid(360.0) - 180.0,
    }
}

/// Each edge of a ring, in degrees east and north of `origin`, with no jump at the antimeridian.
fn edges(ring: &[Point], origin: Point) -> impl Iterator<Item = [(f64, f64); 2]> {
    let mut east = ring.first().map_or(0.0, |first| wrapped(first.longitude - origin.longitude));
    ring.iter().zip(ring.iter().cycle().skip(1)).map(move |(from, to)| {
        let start = (east, from.latitude - origin.latitude);
        east += wrapped(to.longitude - from.longitude);
        [start, (east, to.latitude - origin.latitude)]
    })
}

/// A ray to the east leaves a ring an odd number of times if it starts inside.
fn encloses(ring: &[Point], point: Point) -> bool {
    let is_crossed =
        |&[(x1, y1), (x2, y2)]: &[(f64, f64); 2]| (y1 > 0.0) != (y2 > 0.0) && x1 - y1 * (x2 - x1) / (y2 - y1) > 0.0;
    edges(ring, point).filter(is_crossed).count() % 2 == 1
}

/// The ground is taken for flat, which is right where it matters: near the ring.
fn metres_to_ring(ring: &[Point], point: Point) -> f64 {
    let narrowing = point.latitude.to_radians().cos();
    let squares = edges(ring, point).map(|[(x1, y1), (x2, y2)]| {
        let (x, dx, dy) = (x1 * narrowing, (x2 - x1) * narrowing, y2 - y1);
        let along = (-(x * dx + y1 * dy) / (dx * dx + dy * dy).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
        (x + along * dx).powi(2) + (y1 + along * dy).powi(2)
    });
    squares.fold(f64::INFINITY, f64::min).sqrt() * METRES_PER_DEGREE
}

/// To a tenth of a metre, so that the text of a shape is short and gives the same shape again.
fn tidy_point(Point { latitude, longitude }: Point) -> Result<Point, String> {
    if !(-90.0..=90.0).contains(&latitude) {
        return Err(format!("{latitude} is no latitude, which is from -90 to 90"));
    }
    if !(-180.0..=180.0).contains(&longitude) {
        return Err(format!("{longitude} is no longitude, which is from -180 to 180"));
    }
    let round = |degrees: f64| (degrees * 1e6).round() / 1e6;
    Ok(Point::new(round(latitude), round(longitude)))
}

fn tidy_ring(ring: &mut Vec<Point>) -> Result<(), String> {
    ring.iter_mut().try_for_each(|corner| tidy_point(*corner).map(|tidy| *corner = tidy))?;
    ring.dedup();
    if ring.len() > 1 && ring.first() == ring.last() {
        ring.pop();
    }
    if ring.len() < 3 {
        return Err("a polygon needs three different corners or more".into());
    }
    let easts = || edges(ring, ring[0]).map(|[_, (east, _)]| east);
    if easts().fold(0.0, f64::max) - easts().fold(0.0, f64::min) >= 180.0 {
        return Err("a polygon cannot go round a pole, or half way round the Earth".into());
    }
    Ok(())
}

impl Part {
    fn tidy(&mut self) -> Result<(), String> {
        match self {
            Self::Circle { radius_m, .. } if !RADII_METRES.contains(radius_m) => {
                Err(format!("a radius is from 5 m to 1000 km, and not {radius_m} m"))
            }
            Self::Circle { centre, .. } => tidy_point(*centre).map(|tidy| *centre = tidy),
            Self::Polygon { outline, holes } => [outline].into_iter().chain(holes).try_for_each(tidy_ring),
        }
    }

    fn rings(&self) -> impl Iterator<Item = &Vec<Point>> {
        let polygon = match self {
            Self::Circle { .. } => None,
            Self::Polygon { outline, holes } => Some([outline].into_iter().chain(holes)),
        };
        polygon.into_iter().flatten()
    }

    fn latitudes(&self) -> Vec<f64> {
        match self {
            Self::Circle { centre, radius_m } => {
                vec![centre.latitude - radius_m / METRES_PER_DEGREE, centre.latitude + radius_m / METRES_PER_DEGREE]
            }
            Self::Polygon { outline, .. } => outline.iter().map(|corner| corner.latitude).collect(),
        }
    }

    fn contains(&self, point: Point) -> bool {
        match self {
            Self::Circle { centre, radius_m } => centre.metres_to(point) <= *radius_m,
            Self::Polygon { outline, holes } => {
                encloses(outline, point) && !holes.iter().any(|hole| encloses(hole, point))
            }
        }
    }

    fn metres_to_edge(&self, point: Point) -> f64 {
        match self {
            Self::Circle { centre, radius_m } => (centre.metres_to(point) - radius_m).abs(),
            Self::Polygon { .. } => self.rings().map(|ring| metres_to_ring(ring, point)).fold(f64::INFINITY, f64::min),
        }
    }
}

impl Shape {
    /// The error says in plain words what is wrong.
    pub fn new(mut parts: Vec<Part>) -> Result<Self, String> {
        parts.iter_mut().try_for_each(Part::tidy)?;
        match parts.iter().map(|part| part.rings().map(Vec::len).sum::<usize>().max(1)).sum::<usize>() {
            0 => return Err("the shape has no circle and no polygon".into()),
            1..=MAX_CORNERS => {}
            corners => {
                return Err(format!(
                    "the shape has {corners} corners, and the limit is {MAX_CORNERS}; simplify it, or make it several areas"
                ));
            }
        }
        let latitudes = || parts.iter().flat_map(Part::latitudes);
        let (south, north) = (latitudes().fold(90.0, f64::min), latitudes().fold(-90.0, f64::max));
        Ok(Self { parts, south, north })
    }

    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    pub fn contains(&self, point: Point) -> bool {
        (self.south..=self.north).contains(&point.latitude) && self.parts.iter().any(|part| part.contains(point))
    }

    /// Whether everything within `metres` of the point is inside one part.
    pub(crate) fn contains_all_within(&self, metres: f64, point: Point) -> bool {
        self.parts.iter().any(|part| part.contains(point) && part.metres_to_edge(point) >= metres)
    }

    /// Whether anything within `metres` of the point is inside.
    pub(crate) fn is_within(&self, metres: f64, point: Point) -> bool {
        self.parts.iter().any(|part| part.contains(point) || part.metres_to_edge(point) <= metres)
    }

    /// Refuses a polygon that crosses itself or encloses nothing, as one does whose corners are out of order. It is slow.
    pub fn require_simple(&self) -> Result<(), String> {
        let side = |[a, b]: [(f64, f64); 2], c: (f64, f64)| (b.0 - a.0) * (c.1 - a.1) - (b.1 - a.1) * (c.0 - a.0);
        // Below this, a product of degrees is rounding.
        let clearly = |product: f64| if product.abs() < 1e-13 { 0.0 } else { product.signum() };
        let parts = |line, [a, b]: [(f64, f64); 2]| clearly(side(line, a)) * clearly(side(line, b)) < 0.0;
        for ring in self.parts.iter().flat_map(Part::rings) {
            let all: Vec<_> = edges(ring, ring[0]).collect();
            if let Some(at) =
                all.iter().position(|&one| all.iter().any(|&other| parts(one, other) && parts(other, one)))
            {
                return Err(format!("the edge from {} crosses another; give the corners in order", ring[at]));
            }
            if clearly(all.iter().map(|&edge| side(edge, (0.0, 0.0))).sum()) == 0.0 {
                return Err(format!("the polygon that starts at {} encloses no ground", ring[0]));
            }
        }
        Ok(())
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{}", self.latitude, self.longitude)
    }
}

impl FromStr for Point {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers =
            text.split_once(',').and_then(|(north, east)| north.trim().parse().ok().zip(east.trim().parse().ok()));
        let unreadable = || format!("\"{text}\" is no position; write latitude and longitude like 51.5007,-0.1246");
        numbers.ok_or_else(unreadable).and_then(|(north, east)| tidy_point(Self::new(north, east)))
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut words = Vec::new();
        for part in &self.parts {
            if let Part::Circle { centre, radius_m } = part {
                words.push(format!("circle {centre} {radius_m}"));
            }
            for (at, ring) in part.rings().enumerate() {
                words.push(if at == 0 { "polygon" } else { "hole" }.to_owned());
                words.extend(ring.iter().map(Point::to_string));
            }
        }
        f.write_str(&words.join(" "))
    }
}

impl FromStr for Shape {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (mut words, mut parts) = (text.split_whitespace(), Vec::new());
        while let Some(word) = words.next() {
            match (word, parts.last_mut()) {
                ("circle", _) => {
                    let centre = words.next().unwrap_or_default().parse()?;
                    let radius = words.next().and_then(|metres| metres.parse().ok());
                    parts
                        .push(Part::Circle { centre, radius_m: radius.ok_or("a circle needs its radius, in metres")? });
                }
                ("polygon", _) => parts.push(Part::Polygon { outline: Vec::new(), holes: Vec::new() }),
                ("hole", Some(Part::Polygon { holes, .. })) => holes.push(Vec::new()),
                (corner, Some(Part::Polygon { outline, holes })) => {
                    holes.last_mut().unwrap_or(outline).push(corner.parse()?)
                }
                _ => return Err(format!("\"{word}\" stands where \"circle\" or \"polygon\" should")),
            }
        }
        Self::new(parts)
    }
}
